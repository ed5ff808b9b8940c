"""Conditions such as `market_cap >= 500M`, parsed into a tree. Nothing is passed to eval."""

import datetime as dt
import re
from dataclasses import dataclass

from index_pipeline.rulebooks.vocabulary import Vocabulary, check_code, parse_number
from index_pipeline.schema.table import Kind


@dataclass(frozen=True)
class ReviewDay:
    """A date counted from the review, as in `effective_date - 3 months`."""

    anchor: str
    months: int = 0
    days: int = 0


@dataclass(frozen=True)
class Comparison:
    """One column against one threshold."""

    text: str
    column: str
    kind: Kind
    operator: str
    operand: float | dt.date | ReviewDay | tuple[str, ...] | None = None


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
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


Condition = Comparison | AllOf | AnyOf | Largest | IssuerTaken

_FLAG = re.compile(r"(not\s+)?(\w+)")
_STATE = re.compile(r"(\w+)\s+(is(?:\s+not)?\s+(?:blank|listed))")
_MEMBERSHIP = re.compile(r"(\w+)\s+(in|not\s+in)\s+(.+)")
_COMPARISON = re.compile(r"(\w+)\s*(>=|<=|==|!=|>|<)\s*(.+)")
# Text may hold an "and", but not one that goes on to another comparison.
_JOINED = re.compile(r"\s(and|or)\s.*[<>=]|\s(and|or)\s+not\s")
_REVIEW_DAY = re.compile(
    r"(selection_date|fixing_date|effective_date)(?:\s*([-+])\s*(\d{1,3})\s*(month|day)s?)?"
)


def parse_condition(written: object, vocabulary: Vocabulary) -> Condition:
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
    raise ValueError(
        "A condition is a test such as 'market_cap >= 500M', a list of conditions that must all "
        "hold, {any: [...]}, {largest: COLUMN, among: CONDITION} or {issuer_taken_by: [...]}."
    )


def _parse_test(text: str, vocabulary: Vocabulary) -> Comparison:
    if match := _FLAG.fullmatch(text):
        return Comparison(
            text, match[2], vocabulary.use(match[2], "flag"), "no" if match[1] else "yes"
        )
    if match := _STATE.fullmatch(text):
        kinds: tuple[Kind, ...] = ("text",) if "listed" in match[2] else ("text", "number", "date")
        return Comparison(
            text, match[1], vocabulary.use(match[1], *kinds), " ".join(match[2].split())
        )
    if match := _MEMBERSHIP.fullmatch(text):
        column, operator, operand = match.groups()
        vocabulary.use(column, "text")
        if operand.startswith("[") and operand.endswith("]"):
            values = tuple(_unquote(value) for value in operand[1:-1].split(","))
        else:
            values = vocabulary.list_named(operand)
        return _text_test(text, column, " ".join(operator.split()), values, vocabulary)
    if match := _COMPARISON.fullmatch(text):
        column, operator, operand = match.groups()
        kind = vocabulary.use(column, "number", "date", "text")
        if kind == "number":
            return Comparison(text, column, kind, operator, _parse_threshold(column, operand))
        if kind == "date":
            return Comparison(text, column, kind, operator, _parse_day(operand))
        if operator in ("==", "!="):
            if _JOINED.search(operand):
                raise ValueError(f"'{text}' joins tests. Use a list, or {{any: [...]}}.")
            operator = "in" if operator == "==" else "not in"
            return _text_test(text, column, operator, (_unquote(operand),), vocabulary)
        raise ValueError(f"'{column}' is text, so it takes ==, !=, 'in' or 'not in'.")
    raise ValueError(
        f"Cannot read '{text}'. Write one test, like 'market_cap >= 500M', 'not reit' or "
        "'exchange in [XNAS, XNYS]'; join tests with a list or with 'any'."
    )


def _unquote(value: str) -> str:
    return value.strip().strip("'\"")


def _text_test(
    text: str, column: str, operator: str, values: tuple[str, ...], vocabulary: Vocabulary
) -> Comparison:
    for value in values:
        if value != "*":
            check_code(vocabulary.like.get(column, column), value)
    return Comparison(text, column, "text", operator, values)


def _parse_threshold(column: str, operand: str) -> float:
    threshold = parse_number(operand)
    fractions = ("free_float", "revenue_ex_us", "cloud_revenue_share", "days_traded_")
    if column.startswith(fractions) and threshold > 1:
        raise ValueError(f"'{column}' runs from 0 to 1. Did you mean {operand}%?")
    return threshold


def _parse_day(operand: str) -> dt.date | ReviewDay:
    if match := _REVIEW_DAY.fullmatch(operand):
        count = int(match[2] + match[3]) if match[2] else 0
        return ReviewDay(match[1], count) if match[4] == "month" else ReviewDay(match[1], 0, count)
    try:
        return dt.date.fromisoformat(operand)
    except ValueError:
        raise ValueError(
            f"'{operand}' is not a date. Write it like 2024-01-31 or 'selection_date - 3 months'."
        ) from None


def leaves(condition: Condition | None) -> list[Comparison | Largest | IssuerTaken]:
    if isinstance(condition, AllOf | AnyOf):
        return [leaf for part in condition.parts for leaf in leaves(part)]
    return [condition] if condition else []


def in_words(condition: Condition, nested: bool = False) -> str:
    match condition:
        case Comparison():
            return condition.text
        case Largest():
            return f"the largest {condition.column} where {in_words(condition.among, True)}"
        case IssuerTaken():
            return f"its issuer was taken by {' or '.join(condition.picks)}"
    joint = " and " if isinstance(condition, AllOf) else " or "
    words = joint.join(in_words(part, True) for part in condition.parts)
    return f"({words})" if nested and len(condition.parts) > 1 else words
