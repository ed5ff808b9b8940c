"""The `screens` and `picks` sections: who is in the index."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.field_types import (
    ColumnName,
    Count,
    Fraction,
    Ranking,
    RulebookSection,
    TextColumn,
    When,
    vocabulary,
)
from index_pipeline.rulebooks.windows import ReturnSeries


class SourcedStep(RulebookSection):
    """What every column, screen, pick and weighting has: a reference to the methodology."""

    source: str = ""
    """The section of the methodology that this step comes from."""


class Receives(RulebookSection):
    """What a Python step receives beside its columns, each as a keyword argument of that name."""

    review: bool = False
    """The review's id, kind and days."""
    passed: bool = False
    """For a weighting: the columns of all that passed the screens, and the flag `picked`."""
    weights: bool = False
    """For a weighting: the index's weights at the fixing day's close."""
    returns: ReturnSeries | None = None
    """A DataFrame of returns up to the selection day, with a column for each security."""

    @property
    def names(self) -> list[str]:
        """The keyword arguments that are asked for."""
        return [name for name, wanted in vars(self).items() if wanted]


class PythonStep(SourcedStep):
    """A column, screen or weighting, which may call a function written in Python."""

    python: str | None = None
    """A function beside the rulebook, as steps.py:function, or the name of a registered step."""
    needs: list[ColumnName] = []
    """The columns that the Python step reads."""
    arguments: dict[str, Any] = Field({}, alias="with")
    """Keyword arguments for the Python step."""
    receives: Receives = Field(default_factory=Receives)

    @field_validator("python")
    @classmethod
    def _is_to_be_had(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name:
            vocabulary(info).steps.note(name)
        return name

    @model_validator(mode="after")
    def _can_receive(self) -> Self:
        for name in self.receives.names:
            if not self.python:
                raise ValueError("'receives' is for a Python step, so it needs 'python'.")
            if name in self.arguments:
                raise ValueError(f"'{name}' is under both 'with' and 'receives'. Rename yours.")
        if self.receives.passed and "picked" in self.needs:
            raise ValueError("'passed' has a flag named 'picked'. Rename your column.")
        return self


class Screen(PythonStep):
    """A step that puts securities out."""

    ONE_OF = ("require", "one_per", "python")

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

    @property
    def columns_read(self) -> list[str]:
        """The columns that it reads directly."""
        names = [*self.needs, *(key.column for key in self.by or ())]
        for condition in (self.require, self.incumbents, self.where):
            names += columns_read(condition)
        return [*names, self.one_per] if self.one_per else names

    @model_validator(mode="after")
    def _is_one_step(self) -> Self:
        if (self.one_per is None) != (self.by is None):
            raise ValueError("Give both 'one_per' and 'by', the ranking that says which to keep.")
        if self.incumbents and not self.require:
            raise ValueError("'incumbents' needs a 'require', the condition for all others.")
        return self


class Buffer(RulebookSection):
    """Ranks within which newcomers enter and incumbents stay."""

    enter: Annotated[int, Field(ge=0, strict=True)]
    """Every security up to this rank is taken. With 0, incumbents go first."""
    stay: Count
    """Then incumbents up to this rank are taken, while places are left."""
    vacancies: Literal["by_rank", "newcomers_first"] = "by_rank"
    """Whether places still open go by rank alone, or to newcomers before incumbents."""
    incumbents_by: TextColumn | None = None
    """Any security that shares this column with a member counts as an incumbent."""


class Quota(RulebookSection):
    """A limit on how many securities of one kind a pick takes."""

    ONE_OF = ("where", "per")

    count: Count
    """The most that may be taken."""
    where: When = None
    """The kind, as a condition."""
    per: ColumnName | None = None
    """Or: the limit holds for each value of this column."""


class Until(RulebookSection):
    """Lets a pick go on until the members are spread over enough groups."""

    per: ColumnName
    """Each value of this column is a group."""
    share_at_most: Fraction
    """The part of the number of members that one group may have."""

    @model_validator(mode="after")
    def _is_a_limit(self) -> Self:
        if self.share_at_most in (0, 1):
            raise ValueError("'share_at_most' must be above 0 and below 100%.")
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
    level: TextColumn | None = None
    """Rank and count companies: the listings that share a value of this column, added up."""
    buffer: Buffer | None = None
    """Lets incumbents stay at a rank at which newcomers would not enter."""
    at_most: list[Quota] = []
    """Quotas within this pick. A security that would exceed one is skipped."""
    until: Until | None = None
    """After any `count` or `fill_to`, go on by rank until no group has too many of the members."""
    reserve: bool = False
    """Keep the eligible securities that get no place, in rank order, for `reviews.top_up_to`."""
    before: str | None = None
    """For a pick added by `extends` or an amendment: the pick that it precedes."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        most = self.count or self.fill_to
        if self.count and self.fill_to:
            raise ValueError("Give 'count' or 'fill_to', not both.")
        if (most or self.at_most or self.until) and not self.by:
            raise ValueError(
                "A pick with 'count', 'fill_to', 'at_most' or 'until' needs 'by', the columns to "
                "rank by."
            )
        if self.buffer and not (most and self.buffer.enter <= most <= self.buffer.stay):
            raise ValueError("A buffer needs 'count' or 'fill_to', with enter <= count <= stay.")
        return self
