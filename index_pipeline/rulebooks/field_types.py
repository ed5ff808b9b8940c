"""The value types of rulebook keys, with their parsing and their JSON Schema."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from index_pipeline.common.errors import did_you_mean
from index_pipeline.reference.exchanges import is_exchange
from index_pipeline.rulebooks.conditions import Condition, parse_condition
from index_pipeline.rulebooks.vocabulary import Vocabulary, parse_number


class RulebookSection(BaseModel):
    """A mapping in a rulebook: immutable, and strict about its keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, written: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in written if isinstance(written, dict) else ():
            if key not in known:
                hint = did_you_mean(key, known) or f" The keys here are {', '.join(known)}."
                raise ValueError(f"Unknown key '{key}'.{hint}")
        return written


def vocabulary(info: ValidationInfo) -> Vocabulary:
    assert isinstance(info.context, Vocabulary)
    return info.context


def _fraction(written: Any) -> float:
    value = parse_number(str(written))
    if not 0 <= value <= 1:
        hint = f" Did you mean {written}%?" if 1 < value <= 100 and "%" not in str(written) else ""
        raise ValueError(f"{written} is not between 0 and 100%.{hint}")
    return value


def _column(name: str, info: ValidationInfo) -> str:
    vocabulary(info).use(name)
    return name


def _number_column(name: str, info: ValidationInfo) -> str:
    vocabulary(info).use(name, "number", "flag")
    return name


def _calendar(name: str) -> str:
    if name != "weekdays" and not is_exchange(name):
        raise ValueError(f"'{name}' is not a calendar. Give a MIC such as XNYS, or 'weekdays'.")
    return name


def _condition(written: Any, info: ValidationInfo) -> Condition:
    return parse_condition(written, vocabulary(info))


@dataclass(frozen=True)
class SortKey:
    column: str
    ascending: bool = False

    def __str__(self) -> str:
        return f"{'lowest' if self.ascending else 'highest'} {self.column}"


def _ranking(written: Any, info: ValidationInfo) -> tuple[SortKey, ...]:
    keys = []
    for text in written if isinstance(written, list) and written else [written]:
        match = re.fullmatch(r"(\w+)(?:\s+(ascending|descending))?", str(text))
        if not match or not isinstance(text, str):
            raise ValueError(f"Cannot read '{text}'. Write a column, or 'COLUMN ascending'.")
        vocabulary(info).use(match[1], "number", "date", "flag")
        keys.append(SortKey(match[1], match[2] == "ascending"))
    return tuple(keys)


Fraction = Annotated[
    float, BeforeValidator(_fraction), WithJsonSchema({"type": ["number", "string"]})
]
Count = Annotated[int, Field(ge=1, strict=True)]
ColumnName = Annotated[str, AfterValidator(_column)]
NumberColumn = Annotated[str, AfterValidator(_number_column)]
CalendarName = Annotated[str, AfterValidator(_calendar)]
When = Annotated[
    Any, PlainValidator(_condition), WithJsonSchema({"type": ["string", "array", "object"]})
]
Ranking = Annotated[Any, PlainValidator(_ranking), WithJsonSchema({"type": ["string", "array"]})]
