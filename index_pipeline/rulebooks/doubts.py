"""Warns of what a rulebook's files may say, and probably do not mean."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.terms import Variant
from index_pipeline.rulebooks.documents import RulebookLayer, as_stored, dated_amendments
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.overlay import Document, overlay, value_at
from index_pipeline.rulebooks.vocabulary import parse_number

_YEARLY_RATES = ("fee.rate", "cash.spread")
# As a fraction, the first is rare and the second unheard of. In percent, both are usual.
_DOUBTFUL_RATE, _IMPLAUSIBLE_RATE = 0.1, 0.25


def doubts_about(rulebook: Rulebook, layers: Sequence[RulebookLayer]) -> tuple[Finding, ...]:
    """List the findings. `layers` are the rulebook's files, with its own last."""
    return (
        *_other_currency(rulebook.id, layers),
        *_amended_by_a_parent(rulebook, layers[-1]),
        *_without_dividends(rulebook),
        *_without_percent_sign(rulebook, layers[-1].file),
    )


def _other_currency(index_id: str, layers: Sequence[RulebookLayer]) -> Iterator[Finding]:
    stated = [
        (Path(file).stem, str(document["currency"]).upper())
        for file, document in layers
        if document.get("currency")
    ]
    currency = stated[-1][1]
    others = [each for each in stated if each[1] != currency]
    if not others:
        return
    base_id, base_currency = others[-1]
    yield DerivedCode.EXTENDS_OTHER_CURRENCY.finding(
        f"it extends {base_id} with {currency} in place of {base_currency}, which makes a "
        f"different index: amounts in its rules are read as {currency}, and the decisions for "
        f"{base_id} do not hold for it",
        f"For the same index in {currency}, write `of: {{{base_id}.VARIANT: 100%}}` in place of "
        "`extends` (see docs/derived-indices.md). If you mean a different index, accept this.",
        index_id=index_id,
    )


def _amended_by_a_parent(rulebook: Rulebook, own: RulebookLayer) -> Iterator[Finding]:
    """Inherited amendments apply on top of the file's own keys, however long ago they began."""
    rules, own_amendments = rulebook.document, dated_amendments(own.document, own.file)
    for since, changes in dated_amendments(rules, own.file):
        before, rules = rules, overlay(rules, changes)
        if (since, changes) in own_amendments:
            continue
        restated = [each for day, each in own_amendments if day == since]
        for keys, value in _settings(as_stored(own.document)):
            is_own_choice = any(value_at(each, keys) is not None for each in restated)
            is_lost = value_at(before, keys) == value != value_at(rules, keys)
            if is_lost and not is_own_choice:
                yield DerivedCode.OWN_KEY_AMENDED.finding(
                    f"its own `{'.'.join(keys)}` does not hold from this day on, when an amendment "
                    "of the rulebook that it extends replaces it",
                    "To keep it, repeat it in an amendment of the same day. Else accept this.",
                    index_id=rulebook.id,
                    date=since,
                    fingerprint=".".join(keys),
                )


def _settings(document: Document) -> Iterator[tuple[list[str], object]]:
    """List each value of a document, with the keys that lead to it."""
    for key, value in document.items():
        if isinstance(value, dict):
            yield from (([key, *keys], inner) for keys, inner in _settings(value))
        else:
            yield [key], value


def _without_dividends(rulebook: Rulebook) -> Iterator[Finding]:
    parents, variant = rulebook.latest_rules.of, rulebook.variants[0]
    if parents and variant != Variant.PRICE and all(name.endswith(".price") for name in parents):
        yield DerivedCode.PARENTS_LACK_DIVIDENDS.finding(
            f"it is published as a {variant} index, and {' and '.join(parents)} has no dividends",
            f"Name the {variant} variant under `of`, or `price` under `variants`, or accept this.",
            index_id=rulebook.id,
        )


def _without_percent_sign(rulebook: Rulebook, file: str) -> Iterator[Finding]:
    amendments = [changes for _, changes in dated_amendments(rulebook.document, file)]
    for key in _YEARLY_RATES:
        values = (value_at(each, key.split(".")) for each in (rulebook.document, *amendments))
        for written in dict.fromkeys(map(str, filter(None, values))):
            rate = parse_number(written)
            if "%" in written or abs(rate) < _DOUBTFUL_RATE:
                continue
            finding = DerivedCode.PERCENT_SIGN_MISSING.finding(
                f"its `{key}` is {written}, which is {rate:.0%} a year",
                f"Write it with a percent sign: {written}%, or {rate * 100:g}% if you mean that.",
                index_id=rulebook.id,
                fingerprint=f"{key}={written}",
            )
            may_be_meant = abs(rate) < _IMPLAUSIBLE_RATE
            yield replace(finding, severity=Severity.WARNING) if may_be_meant else finding
