"""The `weighting` section: how a review's picks are weighted."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.rulebooks.field_types import (
    ColumnName,
    Fraction,
    Ranking,
    RulebookSection,
    When,
    vocabulary,
)
from index_pipeline.rulebooks.steps import PythonStep, require_one_of


class ClassCap(RulebookSection):
    """A different cap for one class of securities."""

    cap: Fraction
    """The most that one of these securities may weigh."""
    where: When = None
    """The securities that it applies to, as a condition."""
    pick: str | None = None
    """Or: the securities that this pick took."""

    @model_validator(mode="after")
    def _has_a_class(self) -> Self:
        require_one_of(self, "where", "pick")
        return self


class Group(RulebookSection):
    """A limit on the total weight of some securities."""

    limit: Fraction
    """The most that the group may weigh in total."""
    where: When = None
    """The securities that it applies to, as a condition."""
    pick: str | None = None
    """Or: the securities that this pick took."""
    per: ColumnName | None = None
    """Or: one group for each value of this column, such as a sector, country or issuer."""

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        require_one_of(self, "where", "pick", "per")
        return self


class Ladder(RulebookSection):
    """Fixed weights by rank."""

    weights: list[Fraction] = Field(min_length=1)
    """The weights of the first rank, the second, and so on."""
    by: Ranking
    """The columns to rank by, highest first, on the day under `ranked_on`."""
    where: When = None
    """The securities that may get one of these weights; by default all."""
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
    """The most that one security may weigh."""
    floor: Fraction = 0.0
    """The least that one security may weigh."""
    class_caps: dict[str, ClassCap] = {}
    """Named caps that replace `cap` for some securities. Where two apply, the later one holds."""
    groups: dict[str, Group] = {}
    """Named limits on the total weight of a group of securities."""
    group_limits: Literal["with_caps", "before_caps", "after_caps"] = "with_caps"
    """Whether group limits are applied together with the caps, before them or after them."""
    ladder: Ladder | None = None
    """Fixed weights for the first ranks. The other securities share the rest."""
    if_caps_too_tight: Literal["relax", "fail", "overflow"] = "relax"
    """What to do if the weights cannot reach 100% under the caps."""
    overflow_to: When = None
    """For 'overflow': the securities that take the remaining weight, above their caps."""

    @field_validator("by")
    @classmethod
    def _is_a_size(cls, by: str | None, info: ValidationInfo) -> str | None:
        if by and by != "equal":
            vocabulary(info).use(by, "number")
        return by

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        require_one_of(self, "by", "python")
        lowest_cap = min([self.cap, *(other.cap for other in self.class_caps.values())])
        if self.floor > lowest_cap:
            raise ValueError("The floor is above a cap.")
        if lowest_cap == 0:
            raise ValueError("A cap of 0 leaves no weight; use a screen to put securities out.")
        if (self.if_caps_too_tight == "overflow") != (self.overflow_to is not None):
            raise ValueError(
                "Give both 'if_caps_too_tight: overflow' and 'overflow_to', or neither."
            )
        return self
