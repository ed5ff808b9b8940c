"""The `columns`, `screens`, `picks` and `weighting` sections: who is in, and at what weight."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.rulebooks.field_types import (
    ColumnName,
    Count,
    Fraction,
    NumberColumn,
    Ranking,
    RulebookSection,
    When,
    vocabulary,
)
from index_pipeline.rulebooks.plugins import find_step


def _require_one_of(section: RulebookSection, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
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
    otherwise: ColumnName | None = Field(None, alias="else")

    @property
    def choices(self) -> list[str]:
        return self.first_of or [name for name in (self.then, self.otherwise) if name]

    @model_validator(mode="after")
    def _is_one_formula(self, info: ValidationInfo) -> Self:
        _require_one_of(self, "sum", "product", "ratio", "first_of", "when")
        if len({self.when is None, self.then is None, self.otherwise is None}) > 1:
            raise ValueError("'if', 'then' and 'else' go together.")
        if len({vocabulary(info).kind_of(name) for name in self.choices}) > 1:
            raise ValueError(f"{' and '.join(self.choices)} are not of one kind.")
        return self


class Step(RulebookSection):
    source: str = ""
    """The section of the methodology that this step comes from."""


class PythonStep(Step):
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
    """What an incumbent must meet instead."""
    one_per: ColumnName | None = None
    """Keep only the best security for each value of this column."""
    by: Ranking = None
    """For `one_per`: columns that rank, highest first."""
    where: When = None
    """The securities that the step applies to; the others pass."""
    before: str | None = None
    """For a screen added by `extends` or an amendment: the screen that it precedes."""

    @model_validator(mode="after")
    def _is_one_step(self) -> Self:
        _require_one_of(self, "require", "one_per", "python")
        if (self.one_per is None) != (self.by is None):
            raise ValueError("'one_per' and 'by' go together.")
        if self.incumbents and not self.require:
            raise ValueError("'incumbents' goes with 'require'.")
        return self


class Buffer(RulebookSection):
    """Ranks within which newcomers enter and incumbents stay."""

    enter: Count
    """Everyone up to this rank is taken."""
    stay: Count
    """Then incumbents up to this rank."""
    vacancies: Literal["by_rank", "newcomers_first"] = "by_rank"
    """Who fills the places still open."""


class Quota(RulebookSection):
    """A limit on how many names of one kind a pick takes."""

    count: Count
    where: When = None
    """The kind, as a condition."""
    per: ColumnName | None = None
    """Or: the limit holds for each value of this column."""

    @model_validator(mode="after")
    def _has_a_kind(self) -> Self:
        _require_one_of(self, "where", "per")
        return self


class Pick(Step):
    """A step that takes securities in, from those that passed the screens and are not yet taken."""

    where: When = None
    """The class of security that this pick is for."""
    require: When = None
    """Thresholds within that class. A committee `include` passes them."""
    by: Ranking = None
    """Columns that rank, highest first."""
    count: Count | None = None
    """How many to take; by default all."""
    fill_to: Count | None = None
    """Or: take names until the index has this many."""
    buffer: Buffer | None = None
    at_most: list[Quota] = []
    reserve: bool = False
    """Keep those not taken, in order, for top-ups."""
    before: str | None = None
    """For a pick added by `extends` or an amendment: the pick that it precedes."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        most = self.count or self.fill_to
        if self.count and self.fill_to:
            raise ValueError("Give 'count' or 'fill_to', not both.")
        if (most or self.at_most) and not self.by:
            raise ValueError("A limited pick needs 'by', the columns that rank.")
        if self.buffer and not (most and self.buffer.enter <= most <= self.buffer.stay):
            raise ValueError("A buffer needs enter <= count <= stay.")
        return self


class ClassCap(RulebookSection):
    """Another single cap for some names."""

    cap: Fraction
    where: When = None
    pick: str | None = None
    """Or: the names that this pick took."""

    @model_validator(mode="after")
    def _has_a_class(self) -> Self:
        _require_one_of(self, "where", "pick")
        return self


class Group(RulebookSection):
    """A limit on the total weight of some names."""

    limit: Fraction
    where: When = None
    pick: str | None = None
    """Or: the names that this pick took."""
    per: ColumnName | None = None
    """Or: one group for each value of this column, such as a sector, country or issuer."""

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        _require_one_of(self, "where", "pick", "per")
        return self


class Ladder(RulebookSection):
    """Fixed weights by rank."""

    weights: list[Fraction] = Field(min_length=1)
    by: Ranking
    """Columns that rank, highest first, on the fixing day."""
    where: When = None
    """Who may stand on the ladder."""
    ranked_on: Literal["fixing", "selection"] = "fixing"
    """The day whose data set the ranks."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if sum(self.weights) > 1 + 1e-12:
            raise ValueError("The ladder's weights add up to more than 100%.")
        return self


class Weighting(PythonStep):
    """How target weights are set on the fixing day."""

    by: str | None = None
    """'equal', or the column that weights are proportional to."""
    cap: Fraction = 1.0
    """The most that one name may weigh."""
    floor: Fraction = 0.0
    """The least that one name may weigh."""
    class_caps: dict[str, ClassCap] = {}
    groups: dict[str, Group] = {}
    group_limits: Literal["with_caps", "before_caps", "after_caps"] = "with_caps"
    """Whether group limits are solved with the single caps, before them or after them."""
    ladder: Ladder | None = None
    if_caps_too_tight: Literal["relax", "fail", "overflow"] = "relax"
    """What to do if the single caps cannot reach 100%."""
    overflow_to: When = None
    """For 'overflow': who takes the weight that has no place, past their caps."""

    @field_validator("by")
    @classmethod
    def _is_a_size(cls, by: str | None, info: ValidationInfo) -> str | None:
        if by and by != "equal":
            vocabulary(info).use(by, "number")
        return by

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        _require_one_of(self, "by", "python")
        if self.floor > (cap := min([self.cap, *(c.cap for c in self.class_caps.values())])):
            raise ValueError("The floor is above a cap.")
        if cap == 0:
            raise ValueError("A cap of 0 leaves no weight; use a screen to put names out.")
        if (self.if_caps_too_tight == "overflow") != (self.overflow_to is not None):
            raise ValueError("'if_caps_too_tight: overflow' and 'overflow_to' go together.")
        return self
