"""The securities of one review day, and how conditions and rankings are evaluated on them."""

import copy
import datetime as dt
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import are_blank, to_numpy, with_mask
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.table import Kind
from index_pipeline.engine.review.arithmetic import calculated
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.rulebooks import text_values
from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.conditions import (
    AllOf,
    AnyOf,
    ColumnComparison,
    Comparison,
    Condition,
    IssuerTaken,
    Largest,
    NamedBy,
    ReviewDay,
    in_words,
)
from index_pipeline.rulebooks.field_types import SortKey
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import HELD_WEIGHT, is_constant, parse_number

if TYPE_CHECKING:
    from index_pipeline.engine.review.candidates_of import ReviewData

# Numbers that differ by less than this part of their size count as equal.
NOISE = 1e-14
_COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    ">=": operator.ge,
    ">": operator.gt,
    "<=": operator.le,
    "<": operator.lt,
    "==": operator.eq,
    "!=": operator.ne,
}
_ID_COLUMNS = ("security_id", "issuer_id")


@dataclass(frozen=True)
class RuleResult:
    """What one rule saw, for every candidate."""

    rule: str
    values: pa.Array | None
    threshold: float | str | None
    met: np.ndarray
    column: str | None = None


class Candidates:
    """The securities of one review day, with the columns that the rulebook reads.

    Rows are in order of security id, which is what breaks the last tie of a ranking. With
    `positions`, they are those of `rows`, and a column is taken only when it is read.
    """

    def __init__(
        self,
        rows: pa.Table,
        keys: np.ndarray,
        rules: Rules,
        dates: ReviewDates,
        incumbents: np.ndarray,
        source: "ReviewData | None" = None,
        positions: pa.Array | None = None,
    ) -> None:
        self._rows, self._positions = rows, positions
        self.keys, self.rules, self.dates = keys, rules, dates
        self.incumbents = incumbents
        self.still_in = np.ones(len(keys), bool)
        # The index's weights by security id, where a weighting's Python step asks for them.
        self.current_weights: dict[str, float] = {}
        self.pick = np.full(len(keys), -1)  # which of the rulebook's picks took each
        # By security key, why a value is unknown. While this is None, such a fault is raised.
        self.faults: dict[int, list[Finding]] | None = None
        self._source = source
        self._columns: dict[str, pa.Array] = {}

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def source(self) -> "ReviewData":
        """The data that these rows were taken from."""
        assert self._source, "this rule needs candidates from `candidates_of`"
        return self._source

    def copy(self) -> "Candidates":
        """Make a copy whose `still_in`, `pick` and columns can change without touching these."""
        other = copy.copy(self)
        other.still_in = self.still_in.copy()
        other.pick = self.pick.copy()
        other._columns = dict(self._columns)
        return other

    def among(self, keys: np.ndarray | set[int]) -> np.ndarray:
        """Mark the candidates that have one of these security keys."""
        if not len(keys):
            return np.zeros(len(self), bool)
        wanted = np.fromiter(keys, int) if isinstance(keys, set) else keys
        is_wanted = np.zeros(max(wanted.max(), self.keys.max(initial=0)) + 1, bool)
        is_wanted[wanted] = True
        return is_wanted[self.keys]

    def taken_by(self, *picks: str) -> np.ndarray:
        """Mark the candidates that one of these picks took."""
        numbers = [number for number, name in enumerate(self.rules.picks) if name in picks]
        return np.isin(self.pick, numbers)

    def column(self, name: str) -> pa.Array:
        """Read an input column, a measure, a derived column or a number. A blank flag is false."""
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def set_column(self, name: str, values: pa.Array) -> None:
        """Keep the values of a column that the selection has worked out across securities."""
        self._columns[name] = values

    def _read(self, name: str) -> pa.Array:
        if name == "incumbent":
            return pa.array(self.among(self.incumbents))
        if name in self.rules.columns:
            return self._derive(name, self.rules.columns[name])
        if name == HELD_WEIGHT and name not in self.rules.inputs:
            return with_blanks(self.source.index_columns().held_weight(self.keys))
        if is_constant(name):
            return pa.array(np.full(len(self), parse_number(name)))
        if name in self.rules.issuer_flags and self._source:
            return pa.array(self.among(self._source.flagged_by_issuer(name)))
        if self.rules.is_money(name):
            return self._in_index_currency(name)
        if name == "fx" and name in self.rules.columns_used:
            self._note({key: [self.source.no_rate(key)] for key in self.unrated_keys()})
        return self._stored(name)

    def _in_index_currency(self, name: str) -> pa.Array:
        values, price_dates = self._stored(name), self._stored("price_date")
        money = self.source.money()
        if self.rules.inputs[name] == "per_share":
            factors, faults = money.splits_since(name, self.keys, price_dates)
            self._note(faults)
            values = pc.divide(values, with_blanks(factors))
        rates, faults = money.rates_for(name, self.keys, price_dates)
        # Without its rate a value would be blank, and fail a screen unnoticed.
        unrated = self.keys[np.isnan(rates) & ~are_blank(values)]
        self._note({key: faults[key] for key in unrated.tolist()})
        return pc.multiply(values, with_blanks(rates))

    def _stored(self, name: str) -> pa.Array:
        chunks = self._rows[name]
        values = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        if self._positions is not None:
            values = values.take(self._positions)
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        blank_flags = values.null_count and pa.types.is_boolean(values.type)
        return values.fill_null(False) if blank_flags else values

    def unrated_keys(self) -> list[int]:
        """List those that have a close, and no FX rate to convert it."""
        is_unrated = are_blank(self._stored("fx")) & ~are_blank(self._stored("local_price"))
        return self.keys[is_unrated].tolist()

    def _note(self, faults: dict[int, list[Finding]]) -> None:
        if self.faults is not None:
            self.faults.update(faults)
        elif faults:
            raise DataError(finding for findings in faults.values() for finding in findings)

    def numbers(self, name: str) -> np.ndarray:
        """A number, flag or date column as floats, NaN for blank."""
        values = self.column(name)
        if pa.types.is_date(values.type):
            values = values.cast(pa.int32())
        return to_numpy(values).astype(float, copy=False)

    def groups(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Each row's place among a column's distinct values, -1 for blank, and those values.

        As in a condition, case does not count, except in ids. A value is given as first spelled.
        """
        texts = self.column(name).cast(pa.string())
        case_counts = name in _ID_COLUMNS or not self.rules.reading.ignores_case_in_groups
        compared = texts if case_counts else pc.utf8_lower(texts)
        encoded = compared.dictionary_encode()
        spellings = texts.take(pc.index_in(encoded.dictionary, compared))
        return encoded.indices.fill_null(-1).to_numpy(), spellings.to_pylist()

    def _derive(self, name: str, formula: DerivedColumn) -> pa.Array:
        if formula.is_across_securities:
            return self._as_selected(name)
        if formula.window:
            values, faults = self.source.price_history().column(formula.window, self.keys)
            self._note(faults)
            return with_blanks(values)
        if formula.is_of_the_past:
            earlier, faults = self.source.from_the_past(name, self.keys)
            self._note(faults)
            return earlier
        if formula.dividends:
            values, faults = self.source.money().dividends(formula.dividends, self.keys)
            self._note(faults)
            return with_blanks(values)
        if formula.series:
            return with_blanks(self.source.index_columns().series(formula.series, self.keys))
        if formula.member_of:
            other = formula.member_of, formula.pending
            flags, faults = self.source.index_columns().member_of(*other, self.keys)
            self._note(faults)
            return pa.array(flags)
        if formula.first_of:
            return pc.coalesce(*map(self.column, formula.first_of))
        if formula.when:
            return pc.if_else(self.meets(formula.when), *map(self.column, formula.choices))
        return with_blanks(calculated(formula, [self.numbers(term) for term in formula.terms]))

    def _as_selected(self, name: str) -> pa.Array:
        """Take the value that a column had on the selection day."""
        screened = self.source.screened()
        values = screened.column(name).take(positions_of(self.keys, screened.keys))
        return values.fill_null(False) if pa.types.is_boolean(values.type) else values

    def ranked(self, rows: np.ndarray, sort_keys: Sequence[SortKey] | None) -> np.ndarray:
        """Sort `rows`, best first. Blanks come last."""
        if not sort_keys:
            return rows
        values = []
        for key in sort_keys:
            numbers = self.numbers(key.column)[rows]
            values.append(numbers if key.ascending else -numbers)
        # A plain sort is many times quicker than a stable one, and is enough without ties.
        order = values[0].argsort()
        if (np.diff(values[0][order]) > 0).all():
            return rows[order]
        return rows[np.lexsort(values[::-1])]

    def meets(
        self, condition: Condition | None, rule_results: list[RuleResult] | None = None
    ) -> np.ndarray:
        """Who meets a condition. What each of its rules saw is added to `rule_results`."""
        match condition:
            case None:
                return np.ones(len(self), bool)
            case AllOf(parts):
                return np.all([self.meets(part, rule_results) for part in parts], axis=0)
            case AnyOf(parts):
                return np.any([self.meets(part, rule_results) for part in parts], axis=0)
            case Largest(column, among):
                rivals = np.flatnonzero(self.still_in & self.meets(among))
                best = self.ranked(rivals, [SortKey(column)])[:1]
                met = np.isin(np.arange(len(self)), best)
                top = float(self.numbers(column)[best[0]]) if len(best) else None
                result = RuleResult(in_words(condition), self.column(column), top, met)
            case IssuerTaken(picks):
                issuers = self.groups("issuer_id")[0]
                met = np.isin(issuers, issuers[self.taken_by(*picks)])
                result = RuleResult(in_words(condition), self.column("issuer_id"), None, met)
            case NamedBy(column, of):
                ids = self.column("security_id")
                met = to_numpy(pc.is_in(ids, self.column(column).filter(self.meets(of))))
                result = RuleResult(in_words(condition), ids, None, met)
            case ColumnComparison():
                result = self._compare_columns(condition)
            case Comparison():
                result = self._compare(condition)
        if rule_results is not None:
            rule_results.append(result)
        return result.met

    def _compare(self, test: Comparison) -> RuleResult:
        values, operand = self.column(test.column), test.operand
        threshold: float | str | None = None
        if test.kind == "flag":
            met = to_numpy(values) if test.operator == "yes" else ~to_numpy(values)
            threshold = test.operator
        elif test.operator.startswith("is"):
            listed = test.operator.endswith("listed")
            state = pc.is_in(values, self.column("security_id")) if listed else values.is_null()
            met = ~to_numpy(state) if " not " in test.operator else to_numpy(state)
        elif isinstance(operand, tuple):
            if text_values.ANY_VALUE in operand:
                found = ~_is_one_of(values, text_values.exceptions(operand))
            else:
                found = _is_one_of(values, operand)
            met = (found if test.operator == "in" else ~found) & to_numpy(values.is_valid())
            threshold = ", ".join(operand)
        else:
            limit = self._day(operand) if isinstance(operand, ReviewDay) else operand
            threshold = limit.isoformat() if isinstance(limit, dt.date) else limit
            number = np.datetime64(limit).astype(int) if isinstance(limit, dt.date) else limit
            numbers = self.numbers(test.column)
            met = _compare_numbers(numbers, test.operator, number, test.kind)
        of_issuer = " (any listing of its issuer)" if test.column in self.rules.issuer_flags else ""
        return RuleResult(test.text + of_issuer, values, threshold, met, test.column)

    def _compare_columns(self, test: ColumnComparison) -> RuleResult:
        values, others = self.column(test.column), self.column(test.other)
        if test.kind == "text":
            compare = pc.equal if test.operator == "==" else pc.not_equal
            met = to_numpy(compare(pc.utf8_lower(values), pc.utf8_lower(others)).fill_null(False))
        else:
            numbers, limits = self.numbers(test.column), self.numbers(test.other)
            met = _compare_numbers(numbers, test.operator, limits, test.kind)
        return RuleResult(test.text, values, test.other, met, test.column)

    def _day(self, day: ReviewDay) -> dt.date:
        return add_months(getattr(self.dates, day.anchor), day.months) + dt.timedelta(day.days)


def with_blanks(numbers: np.ndarray) -> pa.Array:
    """Make a column of numbers, in which NaN and infinity are blank."""
    return with_mask(numbers, ~np.isfinite(numbers))


def positions_of(keys: np.ndarray, sorted_keys: np.ndarray) -> pa.Array:
    """Find each key's place among others, or a blank if it is not among them."""
    positions = sorted_keys.searchsorted(keys)
    return with_mask(positions, np.append(sorted_keys, -1)[positions] != keys)


def _is_one_of(values: pa.Array, wanted: Sequence[str]) -> np.ndarray:
    lowered = pa.array([value.lower() for value in wanted], pa.string())
    return to_numpy(pc.is_in(pc.utf8_lower(values), lowered))


def _compare_numbers(numbers: np.ndarray, sign: str, limits: Any, kind: Kind) -> np.ndarray:
    """Compare numbers or day numbers with one limit, or each with its own. A blank fails."""
    if kind == "number":
        # What equals the limit on paper may miss it by a bit or two as a product.
        numbers = np.where(np.abs(numbers - limits) <= np.abs(limits) * NOISE, limits, numbers)
    return _COMPARISONS[sign](numbers, limits) & ~np.isnan(numbers) & ~np.isnan(limits)
