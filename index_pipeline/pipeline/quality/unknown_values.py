"""Text that a rule compares a column with, and that no row of the data has."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import BaseModel

from index_pipeline.common.arrow import read_parquet
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.ingest.parsing.declared_kinds import as_in_file
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.conditions import AllOf, AnyOf, Comparison, Largest, NamedBy
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.text_values import named_values
from index_pipeline.rulebooks.vocabulary import INPUT_COLUMNS, holds_codes

_MOST_TOLD = 5
_NEAREST = 3
_SAME_BUT_FOR_SPELLING = 0.9  # of difflib's measure, on which 1 is the same text

Sources = tuple[str, ...]  # the input columns whose values a column can have


def unknown_values(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    """Warn, once for each column, of the values that match nothing, with the nearest that would."""
    findings = []
    for sources, named in _values_named(rulebook).items():
        # A code is checked on loading. That no security has it yet is no fault.
        if all(map(holds_codes, sources)) or not all(map(market.table_having, sources)):
            continue
        known = {value.lower(): value for name in sources for value in _values_of(name, market)}
        others = sorted(known.keys() - {value.lower() for value in named})
        unknown = [value for value in named if value.lower() not in known]
        unknown = [value for value in unknown if _is_doubtful(value, sources, others)]
        if not unknown:
            continue
        told = []
        for value in unknown[:_MOST_TOLD]:
            nearest = get_close_matches(value.lower(), others or list(known), _NEAREST, cutoff=0)
            hint = ", ".join(f"'{known[each]}'" for each in nearest)
            told.append(f"'{value}' (nearest: {hint})" if hint else f"'{value}'")
        if len(unknown) > _MOST_TOLD:
            told.append(f"{len(unknown) - _MOST_TOLD} more")
        findings.append(
            MemberCode.UNMATCHED_VALUE.finding(
                f"no row has the {' or '.join(sources)} {', or '.join(told)}, which the rules name",
                "Spell it as the data do. If it is right, and no security has it yet, accept this.",
                column=sources[0],
                index_id=rulebook.id,
                fingerprint=hashlib.sha256(repr(sorted(unknown)).encode()).hexdigest()[:8],
            )
        )
    return findings


def _is_doubtful(value: str, sources: Sources, others: list[str]) -> bool:
    """A built-in rulebook spells its industries as their owner does, and few data have them all."""
    if sources[0] not in INPUT_COLUMNS or value not in _built_in_values(sources):
        return True
    return bool(get_close_matches(value.lower(), others, 1, _SAME_BUT_FOR_SPELLING))


@cache
def _built_in_values(sources: Sources) -> set[str]:
    files = [file for file in loader.available().values() if sources[0] in file.read_text("utf-8")]
    return {value for file in files for value in _values_named(loader.load(file)).get(sources, ())}


def _values_named(rulebook: Rulebook) -> dict[Sources, list[str]]:
    """Gather the text that any condition of any version names, in order and each once."""
    found: dict[Sources, dict[str, None]] = defaultdict(dict)
    for rules in rulebook.all_rules:
        # The rates of tax are most of a rulebook, and have no condition.
        for test in _comparisons(vars(rules) | {"withholding": None}):
            if isinstance(test.operand, tuple) and (sources := _sources(test.column, rules)):
                found[sources] |= dict.fromkeys(named_values(test.operand))
    return {sources: list(values) for sources, values in found.items()}


def _comparisons(part: object) -> Iterator[Comparison]:
    """Search a whole section, so that no key with a condition can be forgotten."""
    match part:
        case Comparison():
            yield part
        case AllOf(inner) | AnyOf(inner) | Largest(_, inner) | NamedBy(_, inner):
            yield from _comparisons(inner)
        case BaseModel():
            yield from _comparisons(vars(part))
        case dict() | list() | tuple():
            for each in part.values() if isinstance(part, dict) else part:
                if each and not isinstance(each, (str, float, int)):
                    yield from _comparisons(each)


def _sources(column: str, rules: Rules) -> Sources:
    """Trace a column back to the data. Empty if it is worked out, as by a Python step."""
    if column not in rules.columns:
        return (column,)
    formula = rules.columns[column]
    traced = [_sources(name, rules) for name in (*formula.choices, formula.earlier) if name]
    return tuple(dict.fromkeys(name for each in traced for name in each)) if all(traced) else ()


def _values_of(column: str, market: MarketData) -> list[str]:
    return market.once(f"{__name__} {column}", lambda: _read_values(column, market))


def _read_values(column: str, market: MarketData) -> list[str]:
    table = market.table_having(column) or ""
    if table == "prices":  # too large to read whole
        paths = [file.path for file in market.files[table]]
        paths = [path for path in paths if column in pq.read_schema(path).names]
        parts = (read_parquet(path, [column]) for path in paths)
    else:
        parts = (rows for rows in [market.table(table)])
    distinct = (pc.unique(rows[column].cast(pa.string())).drop_null() for rows in parts)
    return [value for each in distinct for value in as_in_file(each).to_pylist()]
