"""The `columns` section: values worked out from other columns, other securities or past prices."""

from enum import StrEnum
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks.conditions import columns_read, picks_named
from index_pipeline.rulebooks.field_types import (
    AnyOperand,
    ColumnName,
    Count,
    Operand,
    Ranking,
    SortKey,
    TextColumn,
    When,
    vocabulary,
)
from index_pipeline.rulebooks.steps import PythonStep
from index_pipeline.rulebooks.vocabulary import is_constant, parse_number
from index_pipeline.rulebooks.windows import Beta, ColumnWindow, Dividends, Return, Volatility


class Formula(StrEnum):
    """The ways to work out a column, each by the key that names it."""

    SUM = "sum"
    PRODUCT = "product"
    RATIO = "ratio"
    MIN = "min"
    MAX = "max"
    CLIP = "clip"
    POWER = "power"
    LOG = "log"
    FIRST_OF = "first_of"
    IF = "if"
    RANK = "rank"
    PERCENTILE = "percentile"
    COUNT = "count"
    TOTAL = "total"
    SHARE = "share"
    CUMULATIVE = "cumulative"
    VALUE = "value"
    ZSCORE = "zscore"
    RETURN = "return"
    VOLATILITY = "volatility"
    BETA = "beta"
    DIVIDENDS = "dividends"
    EARLIER = "earlier"
    TIMES = "times"
    SERIES = "series"
    MEMBER_OF = "member_of"
    PYTHON = "python"


class CumulativeAt(StrEnum):
    """How much of a security's own value its cumulative share includes."""

    BEFORE = "before"
    MIDDLE = "middle"
    AFTER = "after"


STATISTICS = (
    Formula.RANK,
    Formula.PERCENTILE,
    Formula.COUNT,
    Formula.TOTAL,
    Formula.SHARE,
    Formula.CUMULATIVE,
    Formula.VALUE,
    Formula.ZSCORE,
)
# These read many securities at once, so they need to know which.
_ACROSS_SECURITIES = (*STATISTICS, Formula.PYTHON)
# These read the index's earlier selection days or month ends.
_OF_THE_PAST = (Formula.EARLIER, Formula.TIMES)
_PYTHON_KINDS: tuple[Kind, ...] = ("number", "flag", "text")
# The keys that go with only some formulas.
_FORMULAS_TAKING = {
    "then": (Formula.IF,),
    "else": (Formula.IF,),
    "among": _ACROSS_SECURITIES,
    "after": _ACROSS_SECURITIES,
    "per": STATISTICS,
    "level": STATISTICS,
    "by": (Formula.CUMULATIVE, Formula.VALUE),
    "at": (Formula.CUMULATIVE,),
    "at_rank": (Formula.VALUE,),
    "pending": (Formula.MEMBER_OF,),
    "reviews": _OF_THE_PAST,
    "months": _OF_THE_PAST,
    "kind": (*_OF_THE_PAST, Formula.PYTHON),
    "needs": (Formula.PYTHON,),
    "with": (Formula.PYTHON,),
}
# The fields whose keys are words that Python reserves or has built in, or have two uses.
_FIELD_OF = {
    "if": "when",
    "else": "otherwise",
    "with": "arguments",
    "min": "least",
    "max": "most",
    "return": "compounded",
    "kind": "named_kind",
}

_StepsBack = Annotated[int, Field(ge=1, le=240, strict=True)]


class DerivedColumn(PythonStep):
    """A column that is worked out by one formula."""

    sum: dict[Operand, float] | None = Field(None, min_length=1)
    """Columns and their multipliers, or a list of columns to add. A flag counts as 1 or 0."""
    product: list[Operand] | None = Field(None, min_length=2)
    """Columns to multiply."""
    ratio: tuple[Operand, Operand] | None = None
    """A numerator and a denominator."""
    least: list[Operand] | None = Field(None, alias="min", min_length=2)
    """The smallest of these columns."""
    most: list[Operand] | None = Field(None, alias="max", min_length=2)
    """The largest of these columns."""
    clip: tuple[Operand, Operand, Operand] | None = None
    """A column, then the least and the most that it may be."""
    power: tuple[Operand, Operand] | None = None
    """A base and an exponent."""
    log: Operand | None = None
    """The natural logarithm of this column."""
    first_of: list[AnyOperand] | None = Field(None, min_length=2)
    """The first of these columns that is not blank."""
    when: When = Field(None, alias="if")
    """A condition that chooses between the columns `then` and `else`."""
    then: AnyOperand | None = None
    """The column to take where the condition holds."""
    otherwise: AnyOperand | None = Field(None, alias="else")
    """The column to take where it does not."""

    rank: Ranking = None
    """1 + the number that these columns rank strictly better."""
    percentile: Ranking = None
    """That rank, divided by the number ranked."""
    count: Annotated[Literal[True] | ColumnName | None, Field(union_mode="left_to_right")] = None
    """With true, the number of securities. With a column, of those in which it is not blank."""
    total: Operand | None = None
    """The sum of this column across securities."""
    share: Operand | None = None
    """This column's part of its total."""
    cumulative: Operand | None = None
    """The part of this column's total that the securities ranked earlier make up."""
    value: Operand | None = None
    """This column's value at the rank `at_rank`, for every security."""
    zscore: Operand | None = None
    """This column less its mean, over its standard deviation."""
    by: Ranking = None
    """For `cumulative` and `value`: the ranking; by default their own column, highest first."""
    at: CumulativeAt = CumulativeAt.AFTER
    """For `cumulative`: whether none, half or all of a security's own value is added."""
    at_rank: Count | None = None
    """For `value`: the rank, or the last if there are fewer."""
    among: When = None
    """The securities that count, as a condition; by default all that passed the screens."""
    after: str | None = None
    """The securities that count are those still in after this screen."""
    per: ColumnName | None = None
    """Work it out separately for each value of this column."""
    level: TextColumn | None = None
    """First add up the listings that share a value of this column, such as issuer_id."""

    series: str | None = Field(None, min_length=1)
    """The latest value of this name in the `series` table, for every security."""
    member_of: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]+$")
    """A flag: the security is in the index of this id at the selection day's close."""
    pending: bool = False
    """For `member_of`: it is among that index's picks for the same effective day."""

    compounded: Return | None = Field(None, alias="return")
    """The return over a window of price history."""
    volatility: Volatility | None = None
    """The yearly standard deviation of returns over a window of price history."""
    beta: Beta | None = None
    """The beta against a series, over a window of price history."""
    dividends: Dividends | None = None
    """The ordinary dividends of a window, a share of today and in the index currency."""

    earlier: ColumnName | None = None
    """This column's value some `reviews` or `months` before."""
    times: When = None
    """How often this condition held, in this review and the `reviews` or `months` before it."""
    reviews: _StepsBack | None = None
    """For `earlier`: how many reviews back. For `times`: how many count, this one included."""
    months: _StepsBack | None = None
    """Or: the same in month ends."""
    named_kind: str | None = Field(None, alias="kind")
    """With `reviews`: the kind of review that counts. For `python`: number, flag or text."""

    def _written(self, key: str) -> Any:
        return getattr(self, _FIELD_OF.get(key, key))

    @cached_property
    def formula(self) -> Formula:
        """Which formula it has."""
        return next(formula for formula in Formula if self._written(formula) is not None)

    @property
    def is_across_securities(self) -> bool:
        """Whether one security's value depends on the others."""
        return self.formula in _ACROSS_SECURITIES

    @property
    def window(self) -> ColumnWindow | None:
        """The price history that it reads, if it is a return, a volatility or a beta."""
        return self.compounded or self.volatility or self.beta

    @property
    def is_of_the_past(self) -> bool:
        """Whether it reads earlier reviews or month ends."""
        return self.formula in _OF_THE_PAST

    @property
    def kind(self) -> Kind:
        """What its Python step returns."""
        return next((kind for kind in _PYTHON_KINDS if kind == self.named_kind), "number")

    @property
    def steps_back(self) -> int:
        """The number of reviews or month ends to the earliest that it reads."""
        return (self.reviews or self.months or 0) - (self.formula is Formula.TIMES)

    @property
    def is_set_at_selection(self) -> bool:
        """Whether it is worked out on the selection day, and keeps that value for the weighting."""
        has_window = bool(self.window or self.dividends)
        return (
            self.is_across_securities or self.is_of_the_past or has_window or bool(self.member_of)
        )

    @property
    def choices(self) -> list[str]:
        """The columns whose values it copies, for `first_of` and `if`."""
        return self.first_of or [name for name in (self.then, self.otherwise) if name]

    @property
    def terms(self) -> list[str]:
        """The columns and numbers that a formula of arithmetic combines."""
        several = self.sum or self.product or self.ratio or self.least or self.most or self.clip
        return list(several or self.power or ([self.log] if self.log else ()))

    @property
    def measure(self) -> str | None:
        """The column that a statistic adds up, counts or reads."""
        counted = self.count if isinstance(self.count, str) else None
        return self.total or self.share or self.cumulative or self.value or self.zscore or counted

    @property
    def ranking(self) -> tuple[SortKey, ...]:
        """The ranking that a statistic follows, if any."""
        ranked_by_itself = self.cumulative or self.value
        if ranked_by_itself and not self.by:
            return (SortKey(ranked_by_itself),)
        return self.rank or self.percentile or self.by or ()

    @property
    def added_up(self) -> list[str]:
        """The columns that a statistic with a `level` adds up over a company's listings."""
        names = [key.column for key in self.ranking]
        return [*names, self.measure] if self.measure and not self.count else names

    @property
    def columns_read(self) -> list[str]:
        """The columns that it reads directly."""
        names = [*self.terms, *self.choices, *self.needs, self.measure, self.per, self.level]
        names += [self.earlier, *(key.column for key in self.ranking)]
        names += columns_read(self.when) + columns_read(self.among) + columns_read(self.times)
        return [name for name in names if name and not is_constant(name)]

    @model_validator(mode="before")
    @classmethod
    def _read_a_bare_count(cls, written: Any) -> Any:
        if isinstance(written, dict) and written.get("count", True) is None:
            return written | {"count": True}  # as in {count, per: sector}
        return written

    @field_validator("sum", mode="before", json_schema_input_type=dict[str, float] | list[Any])
    @classmethod
    def _read_a_list_of_terms(cls, written: Any) -> Any:
        if not isinstance(written, list):
            return written
        terms = [str(term) for term in written]
        return {term: terms.count(term) for term in terms}

    @model_validator(mode="after")
    def _is_one_formula(self) -> Self:
        if sum(self._written(formula) is not None for formula in Formula) != 1:
            raise ValueError(f"Give exactly one of {', '.join(Formula)}.")
        for key, formulas in _FORMULAS_TAKING.items():
            is_given = _FIELD_OF.get(key, key) in self.model_fields_set and self._written(key)
            if is_given and self.formula not in formulas:
                raise ValueError(f"'{key}' goes with {', '.join(formulas)}; not {self.formula}.")
        return self

    @model_validator(mode="after")
    def _says_how_far_back(self) -> Self:
        if self.is_of_the_past:
            self.require_one_of("reviews", "months")
        if self.months and self.named_kind:
            raise ValueError("'kind' names a kind of review, so it goes with 'reviews'.")
        if picks_named(self.times):
            raise ValueError("'times' cannot name a pick: it is worked out before the picks.")
        if self.python and self.named_kind not in (None, *_PYTHON_KINDS):
            raise ValueError(f"kind: '{self.named_kind}' is not one of {', '.join(_PYTHON_KINDS)}.")
        return self

    @model_validator(mode="after")
    def _is_complete(self, info: ValidationInfo) -> Self:
        if self.when and not (self.then and self.otherwise):
            raise ValueError("Give all three of 'if', 'then' and 'else'.")
        if len({vocabulary(info).kind_of(name) or "number" for name in self.choices}) > 1:
            raise ValueError(
                f"{' and '.join(self.choices)} must be of one kind, such as all numbers."
            )
        if self.value and not self.at_rank:
            raise ValueError("'value' needs 'at_rank', the rank whose value it takes.")
        if picks_named(self.among):
            raise ValueError("'among' cannot name a pick: it is worked out before the picks.")
        if self.clip and is_constant(self.clip[1]) and is_constant(self.clip[2]):
            least, most = map(parse_number, self.clip[1:])
            if least > most:
                raise ValueError("'clip' takes a column, then the least, then the most.")
        return self
