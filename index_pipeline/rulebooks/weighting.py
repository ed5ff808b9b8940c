"""The `weighting` section: how a review's picks are weighted."""

from typing import Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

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
from index_pipeline.rulebooks.steps import PythonStep, SourcedStep


def _column_named(written: Any) -> str | None:
    """Tell a column's name from a number, which may be written as text too."""
    return written if isinstance(written, str) and written.isidentifier() else None


class ClassCap(RulebookSection):
    """A different cap for one class of securities."""

    ONE_OF = ("where", "pick")

    cap: Fraction
    """The most that one of these securities may weigh."""
    where: When = None
    """The securities that it applies to, as a condition."""
    pick: str | None = None
    """Or: the securities that this pick took."""


class Group(RulebookSection):
    """A limit on the total weight of some securities."""

    ONE_OF = ("where", "pick", "per")

    limit: Fraction
    """The most that the group may weigh in total."""
    where: When = None
    """The securities that it applies to, as a condition."""
    pick: str | None = None
    """Or: the securities that this pick took."""
    per: ColumnName | None = None
    """Or: one group for each value of this column, such as a sector, country or issuer."""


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


class CapStage(RulebookSection):
    """A cap that applies only once some weight has passed a trigger."""

    if_above: Fraction
    """The trigger: some weight is above this."""
    to: Fraction
    """The cap on every weight, once triggered."""

    @model_validator(mode="after")
    def _clears_its_trigger(self) -> Self:
        if not 0 < self.to <= self.if_above:
            raise ValueError("'to' must be above 0, and at most 'if_above'.")
        return self


class TopStage(RulebookSection):
    """A limit on the total of the largest weights, which are its set."""

    ONE_OF = ("above", "largest", "within")

    above: Fraction | None = None
    """The set is the weights above this."""
    largest: Count | None = None
    """Or: the set is this many of the largest weights."""
    within: Fraction | None = None
    """Or: the set is the longest run from the top whose total is at most this."""
    at_least: Count | None = None
    """The set is stretched to this many."""
    at_most: Count | None = None
    """The set is cut to this many."""
    if_total_above: Fraction | None = None
    """The trigger: the set's total is above this. Without a trigger the stage always applies."""
    if_total_at_least: Fraction | None = None
    """Or: the set's total is this or more."""
    to_total: Fraction = 1.0
    """The set is scaled down to this total, if it weighs more."""
    floor: Fraction = 0.0
    """The least that one of the set may weigh."""
    cap: Fraction = 1.0
    """The most that one of the set may weigh."""
    others_cap: Fraction = 1.0
    """The most that one outside the set may weigh."""
    keep_order: bool = False
    """Let none outside the set weigh more than the smallest in it."""
    boundary: Literal["others_cap", "remainder"] = "others_cap"
    """With 'remainder', the first outside the set may keep what the set leaves of `within`."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.boundary == "remainder" and (self.within is None or self.others_cap == 1):
            raise ValueError("'boundary: remainder' needs 'within' and 'others_cap'.")
        if self.at_least and self.at_most and self.at_least > self.at_most:
            raise ValueError("'at_least' is above 'at_most'.")
        if 0 in (self.to_total, self.cap, self.others_cap):
            raise ValueError("'to_total', 'cap' and 'others_cap' must be above 0.")
        if self.floor > self.cap:
            raise ValueError("The floor is above the cap.")
        if self.floor == 0 and min(self.to_total, self.cap, self.others_cap) == 1:
            raise ValueError("This changes no weight. Give to_total, floor, cap or others_cap.")
        return self

    @model_validator(mode="after")
    def _clears_its_trigger(self) -> Self:
        above, at_least = self.if_total_above, self.if_total_at_least
        if above is not None and at_least is not None:
            raise ValueError("Give 'if_total_above' or 'if_total_at_least', not both.")
        if above is not None and self.to_total > above:
            raise ValueError("Give a 'to_total' of at most 'if_total_above', to clear the trigger.")
        if at_least is not None and self.to_total >= at_least:
            raise ValueError("Give a 'to_total' below 'if_total_at_least', to clear the trigger.")
        return self


class Stage(SourcedStep):
    """One of the rules that are applied in turn to the weights of the formula."""

    ONE_OF = ("cap", "top")

    cap: CapStage | None = None
    """A cap with a trigger."""
    top: TopStage | None = None
    """Or: a limit on the total of the largest weights."""
    level: TextColumn | None = None
    """Act on the total for each value of this column, such as issuer_id, and not on listings."""

    @property
    def has_trigger(self) -> bool:
        """Whether it applies only to some weights, and not always."""
        if self.top:
            return self.top.if_total_above is not None or self.top.if_total_at_least is not None
        return True


class Weighting(PythonStep):
    """How target weights are set on the fixing day."""

    ONE_OF = ("by", "python")

    by: str | None = None
    """'equal', or the column that weights are proportional to."""
    level: TextColumn | None = None
    """Weight companies, the values of this column (such as issuer_id), and not listings."""
    cap: Fraction = 1.0
    """The most that one security may weigh: a number, or a column."""
    floor: Fraction = 0.0
    """The least that one security may weigh: a number, or a column."""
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
    stages: list[Stage] = []
    """Rules such as 5/10/40, applied in order to the weights that the other keys give."""

    # Where `cap` or `floor` names a column, the name is kept here and the number binds nothing.
    _cap_column: str | None = PrivateAttr(None)
    _floor_column: str | None = PrivateAttr(None)

    @property
    def cap_column(self) -> str | None:
        """The column that holds each security's cap, if `cap` names one."""
        return self._cap_column

    @property
    def floor_column(self) -> str | None:
        """The column that holds each security's floor, if `floor` names one."""
        return self._floor_column

    @field_validator("cap", "floor", mode="before")
    @classmethod
    def _may_be_a_column(cls, written: Any, info: ValidationInfo) -> Any:
        column = _column_named(written)
        if not column:
            return written
        vocabulary(info).use(column, "number")
        return 1.0 if info.field_name == "cap" else 0.0

    @model_validator(mode="wrap")
    @classmethod
    def _keep_columns(cls, written: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        weighting = validate(written)
        if isinstance(written, dict):
            weighting._cap_column = _column_named(written.get("cap"))
            weighting._floor_column = _column_named(written.get("floor"))
        return weighting

    @field_validator("by")
    @classmethod
    def _is_a_size(cls, by: str | None, info: ValidationInfo) -> str | None:
        if by and by != "equal":
            vocabulary(info).use(by, "number")
        return by

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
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

    @model_validator(mode="after")
    def _suits_its_level(self) -> Self:
        if self.level and self.ladder:
            raise ValueError(
                "A ladder ranks listings, so it cannot be combined with 'level'. Keep one listing "
                "of each company with a 'one_per' screen instead."
            )
        if self.level and self.by == "company_market_cap":
            raise ValueError(
                "'level' adds up a company's listings, so company_market_cap would count once for "
                "each. Weight by market_cap or float_market_cap."
            )
        return self
