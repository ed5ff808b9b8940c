"""The value types of rulebook keys, with their parsing and their JSON Schema."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.reference.exchanges import is_exchange
from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks.conditions import Condition, parse_condition
from index_pipeline.rulebooks.vocabulary import RulebookVocabulary, is_constant, parse_number


class RulebookSection(BaseModel):
    """A mapping in a rulebook: immutable, and strict about its keys.

    The docstring under a field is its description in the JSON Schema.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    ONE_OF: ClassVar[tuple[str, ...]] = ()  # the keys of which it must have exactly one

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            return written  # pydantic reports that
        known = _keys_of(cls)
        for key in written:
            if key not in known:
                hint = did_you_mean(key, known) or f" The keys here are {', '.join(known)}."
                raise ValueError(f"Unknown key '{key}'.{hint}")
        return written

    @model_validator(mode="after")
    def _has_one_of(self) -> Self:
        if self.ONE_OF:
            self.require_one_of(*self.ONE_OF)
        return self

    def require_one_of(self, *keys: str) -> None:
        """Raise ValueError unless exactly one of these keys is given."""
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"Give exactly one of {', '.join(keys)}.")


@cache
def _keys_of(section: type[RulebookSection]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def one_of(words: Iterable[str]) -> GetPydanticSchema:
    """Limit a `str` to one of these words, or to one member of this enum.

    The value stays a plain string, as in the document that the store keeps.
    """
    choices = Literal[tuple(str(word) for word in words)]  # type: ignore[valid-type]
    return GetPydanticSchema(lambda _, handler: handler(choices))


def vocabulary(info: ValidationInfo) -> RulebookVocabulary:
    """Give a validator the vocabulary of the rulebook that is being loaded."""
    assert isinstance(info.context, RulebookVocabulary)
    return info.context


def as_fraction(written: Any) -> float:
    """Read a number from 0 to 1, such as 0.045 or 4.5%. Raises ValueError for any other."""
    value = parse_number(str(written))
    if not 0 <= value <= 1:
        lacks_percent_sign = 1 < value <= 100 and "%" not in str(written)
        hint = f" Did you mean {written}%?" if lacks_percent_sign else ""
        raise ValueError(f"{written} is not between 0 and 100%.{hint}")
    return value


def _column_of(*kinds: Kind, or_number: bool = False) -> AfterValidator:
    """Check that a name is that of a column of these kinds, or of any, and note that it is read."""

    def use(name: str, info: ValidationInfo) -> str:
        if not (or_number and is_constant(name)):
            vocabulary(info).use(name, *kinds)
        return name

    return AfterValidator(use)


def _flags(names: list[str], info: ValidationInfo) -> list[str]:
    for name in names:
        vocabulary(info).use(name, "flag")
    return names


def _as_text(written: Any) -> Any:
    return str(written) if type(written) in (int, float) else written  # True is an int too


def _calendar(name: str) -> str:
    if name != "weekdays" and not is_exchange(name):
        raise ValueError(f"'{name}' is not a calendar. Give a MIC such as XNYS, or 'weekdays'.")
    return name


def _condition(written: Any, info: ValidationInfo) -> Condition:
    return parse_condition(written, vocabulary(info))


@dataclass(frozen=True)
class SortKey:
    """One column of a ranking, and its direction."""

    column: str
    ascending: bool = False

    def __str__(self) -> str:
        return f"{'lowest' if self.ascending else 'highest'} {self.column}"


def _ranking(written: Any, info: ValidationInfo) -> tuple[SortKey, ...]:
    keys = []
    texts = written if isinstance(written, list) and written else [written]
    for text in texts:
        match = re.fullmatch(r"(\w+)(?:\s+(ascending|descending))?", str(text))
        if not match or not isinstance(text, str):
            raise ValueError(f"Cannot read '{text}'. Write a column, or 'COLUMN ascending'.")
        column, direction = match.groups()
        vocabulary(info).use(column, "number", "date", "flag")
        keys.append(SortKey(column, ascending=direction == "ascending"))
    return tuple(keys)


NUMBER_OR_PERCENT = WithJsonSchema({"type": ["number", "string"]})
Fraction = Annotated[float, BeforeValidator(as_fraction), NUMBER_OR_PERCENT]
Count = Annotated[int, Field(ge=1, strict=True)]
ColumnName = Annotated[str, _column_of()]
NumberColumn = Annotated[str, _column_of("number", "flag")]
TextColumn = Annotated[str, _column_of("text")]
FlagColumns = Annotated[list[str], AfterValidator(_flags)]
# A column's name or a number, which `is_constant` tells apart. An Operand's column holds numbers.
_TextOrNumber = Annotated[
    str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number"]})
]
Operand = Annotated[_TextOrNumber, _column_of("number", "flag", or_number=True)]
AnyOperand = Annotated[_TextOrNumber, _column_of(or_number=True)]
CalendarName = Annotated[str, AfterValidator(_calendar)]
# Once loaded, a When is a Condition, and a Ranking is a tuple of SortKeys.
When = Annotated[
    Any, PlainValidator(_condition), WithJsonSchema({"type": ["string", "array", "object"]})
]
Ranking = Annotated[Any, PlainValidator(_ranking), WithJsonSchema({"type": ["string", "array"]})]
