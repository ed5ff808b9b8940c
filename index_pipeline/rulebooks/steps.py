"""The `columns`, `screens` and `picks` sections: who is in the index."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.rulebooks.field_types import (
    ColumnName,
    Count,
    NumberColumn,
    Ranking,
    RulebookSection,
    When,
    vocabulary,
)
from index_pipeline.rulebooks.plugins import find_step


def require_one_of(section: RulebookSection, *keys: str) -> None:
    """Refuse a section unless it has exactly one of these keys."""
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        written = [type(section).model_fields[key].alias or key for key in keys]
        raise ValueError(f"Give exactly one of {', '.join(written)}.")


class DerivedColumn(RulebookSection):
    """A column worked out from others."""

    sum: dict[NumberColumn, float] | None = Field(None, min_length=1)
    """Columns and their multipliers; a flag counts as 1 or 0."""
    product: list[NumberColumn] | None = Field(None, min_length=2)
    """Columns to multiply."""
    ratio: tuple[NumberColumn, NumberColumn] | None = None
    """A numerator and a denominator."""
    first_of: list[ColumnName] | None = Field(None, min_length=2)
    """The first of these columns that is not blank."""
    when: When = Field(None, alias="if")
    """A condition that chooses between the columns `then` and `else`."""
    then: ColumnName | None = None
    """The column to take where the condition holds."""
    otherwise: ColumnName | None = Field(None, alias="else")
    """The column to take where it does not."""

    @property
    def choices(self) -> list[str]:
        """The columns whose values it copies, for `first_of` and `if`."""
        return self.first_of or [name for name in (self.then, self.otherwise) if name]

    @model_validator(mode="after")
    def _is_one_formula(self, info: ValidationInfo) -> Self:
        require_one_of(self, "sum", "product", "ratio", "first_of", "when")
        given = [part is not None for part in (self.when, self.then, self.otherwise)]
        if any(given) and not all(given):
            raise ValueError("Give all three of 'if', 'then' and 'else'.")
        if len({vocabulary(info).kind_of(name) for name in self.choices}) > 1:
            raise ValueError(
                f"{' and '.join(self.choices)} must be of one kind, such as all numbers."
            )
        return self


class SourcedStep(RulebookSection):
    """What every screen, pick and weighting has: a reference to the methodology."""

    source: str = ""
    """The section of the methodology that this step comes from."""


class PythonStep(SourcedStep):
    """A screen or weighting, which may call a function written in Python."""

    python: str | None = None
    """The name of a registered Python step."""
    needs: list[ColumnName] = []
    """The columns that the Python step reads."""
    arguments: dict[str, Any] = Field({}, alias="with")
    """Keyword arguments for the Python step."""

    @field_validator("python")
    @classmethod
    def _is_registered(cls, name: str | None) -> str | None:
        if name:
            find_step(name)
        return name


class Screen(PythonStep):
    """A step that puts securities out."""

    require: When = None
    """What a security must meet."""
    incumbents: When = None
    """What an incumbent, a member on the selection day, must meet instead."""
    one_per: ColumnName | None = None
    """Keep only the best security for each value of this column."""
    by: Ranking = None
    """For `one_per`: the columns to rank by, highest first."""
    where: When = None
    """The securities that the step applies to; the others pass."""
    before: str | None = None
    """For a screen added by `extends` or an amendment: the screen that it precedes."""

    @model_validator(mode="after")
    def _is_one_step(self) -> Self:
        require_one_of(self, "require", "one_per", "python")
        if (self.one_per is None) != (self.by is None):
            raise ValueError("Give both 'one_per' and 'by', the ranking that says which to keep.")
        if self.incumbents and not self.require:
            raise ValueError("'incumbents' needs a 'require', the condition for all others.")
        return self


class Buffer(RulebookSection):
    """Ranks within which newcomers enter and incumbents stay."""

    enter: Count
    """Every security up to this rank is taken."""
    stay: Count
    """Then incumbents up to this rank are taken, while places are left."""
    vacancies: Literal["by_rank", "newcomers_first"] = "by_rank"
    """Whether places still open go by rank alone, or to newcomers before incumbents."""


class Quota(RulebookSection):
    """A limit on how many securities of one kind a pick takes."""

    count: Count
    """The most that may be taken."""
    where: When = None
    """The kind, as a condition."""
    per: ColumnName | None = None
    """Or: the limit holds for each value of this column."""

    @model_validator(mode="after")
    def _has_a_kind(self) -> Self:
        require_one_of(self, "where", "per")
        return self


class Pick(SourcedStep):
    """A step that takes securities in, from those that passed the screens and are not yet taken."""

    where: When = None
    """The class of security that this pick is for."""
    require: When = None
    """Thresholds within that class. A committee `include` passes them."""
    by: Ranking = None
    """The columns to rank by, highest first."""
    count: Count | None = None
    """How many to take; by default all."""
    fill_to: Count | None = None
    """Or: take securities until the index has this many."""
    buffer: Buffer | None = None
    """Lets incumbents stay at a rank at which newcomers would not enter."""
    at_most: list[Quota] = []
    """Quotas within this pick. A security that would exceed one is skipped."""
    reserve: bool = False
    """Keep the eligible securities that get no place, in rank order, for `reviews.top_up_to`."""
    before: str | None = None
    """For a pick added by `extends` or an amendment: the pick that it precedes."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        most = self.count or self.fill_to
        if self.count and self.fill_to:
            raise ValueError("Give 'count' or 'fill_to', not both.")
        if (most or self.at_most) and not self.by:
            raise ValueError(
                "A pick with 'count', 'fill_to' or 'at_most' needs 'by', the columns to rank by."
            )
        if self.buffer and not (most and self.buffer.enter <= most <= self.buffer.stay):
            raise ValueError("A buffer needs 'count' or 'fill_to', with enter <= count <= stay.")
        return self
