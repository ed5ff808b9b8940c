"""Conditions such as `market_cap >= 500M`, parsed into a tree. Nothing is passed to eval."""

import datetime as dt
import re
from dataclasses import dataclass

from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks import text_values
from index_pipeline.rulebooks.vocabulary import (
    RulebookVocabulary,
    check_code,
    holds_codes,
    parse_number,
)


@dataclass(frozen=True)
class ReviewDay:
    """A date counted from the review, as in `effective_date - 3 months`."""

    anchor: str  # selection_date, fixing_date or effective_date
    months: int = 0
    days: int = 0


@dataclass(frozen=True)
class Comparison:
    """One column against one threshold."""

    text: str  # as the rulebook has it
    column: str
    kind: Kind
    # One of < <= == != >= >, [not] in, is [not] blank, is [not] listed, or yes or no for a flag.
    operator: str
    operand: float | dt.date | ReviewDay | tuple[str, ...] | None = None


@dataclass(frozen=True)
class ColumnComparison:
    """One column against another of the same kind."""

    text: str  # as the rulebook has it
    column: str
    kind: Kind
    operator: str  # one of < <= == != >= >
    other: str


@dataclass(frozen=True)
class AllOf:
    """Holds where every one of its parts holds."""

    parts: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    """Holds where at least one of its parts holds."""

    parts: tuple["Condition", ...]


@dataclass(frozen=True)
class Largest:
    """The one security with the highest `column` among those still in that meet `among`."""

    column: str
    among: "Condition"


@dataclass(frozen=True)
class IssuerTaken:
    """Another listing of the same issuer was taken by one of these picks."""

    picks: tuple[str, ...]


@dataclass(frozen=True)
class NamedBy:
    """Its security_id stands in the `column` of a security that meets `of`."""

    column: str
    of: "Condition"


Test = Comparison | ColumnComparison | Largest | IssuerTaken | NamedBy
Condition = Test | AllOf | AnyOf

_FLAG = re.compile(r"(not\s+)?(\w+)")
_STATE = re.compile(r"(\w+)\s+(is(?:\s+not)?\s+(?:blank|listed))")
_MEMBERSHIP = re.compile(r"(\w+)\s+(in|not\s+in)\s+(.+)")
_COMPARISON = re.compile(r"(\w+)\s*(>=|<=|==|!=|>|<)\s*(.+)")
# Text may hold an "and", but not one that goes on to another comparison.
_JOINED = re.compile(r"\s(and|or)\s.*[<>=]|\s(and|or)\s+not\s")
# What follows an "and" in text, in case it is a test: a flag, or a column with `in` or `is`.
_NEXT_TEST = re.compile(r"\s(?:and|or)\s+(\w+)(\s+(?:in|is)\s|(?=$|\s(?:and|or)\s))")
_REVIEW_DAY = re.compile(
    r"(selection_date|fixing_date|effective_date)(?:\s*([-+])\s*(\d{1,3})\s*(month|day)s?)?"
)


def parse_condition(written: object, vocabulary: RulebookVocabulary) -> Condition:
    """Read a condition as a rulebook writes it. Raises ValueError with advice if it cannot."""

    def each(parts: list[object]) -> tuple[Condition, ...]:
        return tuple(parse_condition(part, vocabulary) for part in parts)

    match written:
        case str():
            return _parse_test(written.strip(), vocabulary)
        case [_, *_]:
            return AllOf(each(list(written)))
        case {"all": [_, *_] as parts, **rest} if not rest:
            return AllOf(each(list(parts)))
        case {"any": [_, *_] as parts, **rest} if not rest:
            return AnyOf(each(list(parts)))
        case {"largest": str(column), "among": among, **rest} if not rest:
            vocabulary.use(column, "number")
            return Largest(column, parse_condition(among, vocabulary))
        case {"issuer_taken_by": [_, *_] as picks, **rest} if not rest:
            vocabulary.use("issuer_id")
            return IssuerTaken(tuple(str(name) for name in picks))
        case {"is_the": str(column), "of": of, **rest} if not rest:
            vocabulary.use(column, "text")
            return NamedBy(column, parse_condition(of, vocabulary))
    raise ValueError(
        "A condition is a test such as 'market_cap >= 500M', a list of conditions that must all "
        "hold, {any: [...]}, {largest: COLUMN, among: CONDITION}, {issuer_taken_by: [...]} or "
        "{is_the: COLUMN, of: CONDITION}."
    )


def _parse_test(text: str, vocabulary: RulebookVocabulary) -> Test:
    """Read one test of one column, by the first of the four forms that it fits."""
    forms = (
        (_FLAG, _flag_test),
        (_STATE, _state_test),
        (_MEMBERSHIP, _membership_test),
        (_COMPARISON, _threshold_test),
    )
    for pattern, parse in forms:
        match = pattern.fullmatch(text)
        if match:
            return parse(match, vocabulary)
    raise ValueError(
        f"Cannot read '{text}'. Write one test, like 'market_cap >= 500M', 'not reit' or "
        "'exchange in [XNAS, XNYS]'; join tests with a list or with 'any'."
    )


def _flag_test(match: re.Match[str], vocabulary: RulebookVocabulary) -> Comparison:
    """As in `not reit`."""
    negation, column = match.groups()
    kind = vocabulary.use(column, "flag")
    return Comparison(match.string, column, kind, "no" if negation else "yes")


def _state_test(match: re.Match[str], vocabulary: RulebookVocabulary) -> Comparison:
    """As in `earnings is blank` or `proposed_yieldco_id is not listed`."""
    column, operator = match.groups()
    if "listed" in operator:
        kind = vocabulary.use(column, "text")
    else:
        kind = vocabulary.use(column, "text", "number", "date")
    return Comparison(match.string, column, kind, " ".join(operator.split()))


def _membership_test(match: re.Match[str], vocabulary: RulebookVocabulary) -> Comparison:
    """As in `exchange in [XNAS, XNYS]` or `country_listing not in developed`."""
    column, operator, operand = match.groups()
    vocabulary.use(column, "text")
    if not (operand.startswith("[") and operand.endswith("]")):
        _refuse_joined_tests(match.string, operand, vocabulary)
        values = vocabulary.list_named(operand)
    elif not vocabulary.reading.quotes_text:
        values = text_values.first_edition_values(operand)
    else:
        values = text_values.values_in_brackets(operand)
    return _text_test(match.string, column, " ".join(operator.split()), values, vocabulary)


def _threshold_test(match: re.Match[str], vocabulary: RulebookVocabulary) -> Test:
    """As in `market_cap >= 500M`, `sector == Energy` or `earnings > dividends`."""
    text = match.string
    column, operator, operand = match.groups()
    kind = vocabulary.use(column, "number", "date", "text")
    if kind == "text" and operator not in ("==", "!="):
        raise ValueError(f"'{column}' is text, so it takes ==, !=, 'in' or 'not in'.")
    if _is_another_column(operand, column, vocabulary):
        vocabulary.use(operand, kind)
        return ColumnComparison(text, column, kind, operator, operand)
    if kind == "text":
        values = (_one_value(text, operand, vocabulary),)
        return _text_test(text, column, "in" if operator == "==" else "not in", values, vocabulary)
    _refuse_joined_tests(text, operand, vocabulary)
    if kind == "date":
        return Comparison(text, column, kind, operator, _parse_day(operand))
    return Comparison(text, column, kind, operator, _parse_threshold(column, operand, vocabulary))


def _is_another_column(operand: str, column: str, vocabulary: RulebookVocabulary) -> bool:
    """Tell whether the right of a comparison is a column. Beside text it may be a mere word."""
    if vocabulary.kind_of(column) != "text":
        return operand.isidentifier() and not _REVIEW_DAY.fullmatch(operand)
    if vocabulary.kind_of(operand) != "text" or not vocabulary.reading.quotes_text:
        return False
    is_everyday_word = "_" not in operand and operand not in vocabulary.own_columns
    return holds_codes(column) or not is_everyday_word  # as in `venue == exchange`


def _one_value(text: str, operand: str, vocabulary: RulebookVocabulary) -> str:
    if not vocabulary.reading.quotes_text:
        return text_values.first_edition_value(operand)
    quoted = text_values.quoted_value(operand)
    if quoted is not None:
        return quoted
    _refuse_joined_tests(text, operand, vocabulary)
    if operand.startswith(("[", "'", "=")) or '"' in operand:
        raise ValueError(
            f"Cannot read {operand} as one value. For several, write 'in [A, B]' or "
            "'not in [A, B]'. For one, put all of it in quotation marks."
        )
    return operand


def _refuse_joined_tests(text: str, operand: str, vocabulary: RulebookVocabulary) -> None:
    """Refuse an operand that goes on to another test, which would be taken for part of it."""
    if operand in vocabulary.lists:
        return
    goes_on = any(
        vocabulary.kind_of(word) if operator else vocabulary.kind_of(word) == "flag"
        for word, operator in _NEXT_TEST.findall(operand)
    )
    if goes_on or _JOINED.search(operand):
        raise ValueError(
            f"'{text}' joins tests with 'and' or 'or'. Write a list of tests that must all "
            "hold, or {any: [...]} if one is enough."
        )


def _text_test(
    text: str, column: str, operator: str, values: tuple[str, ...], vocabulary: RulebookVocabulary
) -> Comparison:
    for value in text_values.named_values(values):
        check_code(vocabulary.copied_from.get(column, column), value)
    return Comparison(text, column, "text", operator, values)


def _parse_threshold(column: str, operand: str, vocabulary: RulebookVocabulary) -> float:
    threshold = parse_number(operand)
    if threshold > 1 and vocabulary.is_fraction(column):
        raise ValueError(f"'{column}' runs from 0 to 1. Did you mean {operand}%?")
    return threshold


def _parse_day(operand: str) -> dt.date | ReviewDay:
    match = _REVIEW_DAY.fullmatch(operand)
    if match:
        anchor, sign, digits, unit = match.groups()
        count = int(sign + digits) if sign else 0
        if unit == "month":
            return ReviewDay(anchor, months=count)
        return ReviewDay(anchor, days=count)
    try:
        return dt.date.fromisoformat(operand)
    except ValueError:
        raise ValueError(
            f"'{operand}' is not a date. Write it like 2024-01-31 or 'selection_date - 3 months'."
        ) from None


def leaves(condition: Condition | None) -> list[Test]:
    """List the single tests of a condition, however deeply they are nested in all and any."""
    if isinstance(condition, AllOf | AnyOf):
        return [leaf for part in condition.parts for leaf in leaves(part)]
    return [condition] if condition else []


def columns_read(condition: Condition | None) -> list[str]:
    """List the columns that a condition reads."""
    names = []
    for test in leaves(condition):
        match test:
            case Comparison():
                names.append(test.column)
            case ColumnComparison():
                names += [test.column, test.other]
            case Largest(column, inner) | NamedBy(column, inner):
                names += [column, *columns_read(inner)]
            case IssuerTaken():
                names.append("issuer_id")
    return names


def picks_named(condition: Condition | None) -> list[str]:
    """List the picks whose outcome a condition reads."""
    names: list[str] = []
    for test in leaves(condition):
        match test:
            case IssuerTaken():
                names += test.picks
            case Largest(_, inner) | NamedBy(_, inner):
                names += picks_named(inner)
    return names


def in_words(condition: Condition, nested: bool = False) -> str:
    """Write a condition as one line. If it is `nested` in another, its parts are bracketed."""
    match condition:
        case Comparison() | ColumnComparison():
            return condition.text
        case NamedBy():
            return f"it is the {condition.column} of one with {in_words(condition.of, nested=True)}"
        case Largest():
            return f"the largest {condition.column} where {in_words(condition.among, nested=True)}"
        case IssuerTaken():
            return f"its issuer was taken by {' or '.join(condition.picks)}"
    joint = " and " if isinstance(condition, AllOf) else " or "
    words = joint.join(in_words(part, nested=True) for part in condition.parts)
    return f"({words})" if nested and len(condition.parts) > 1 else words
