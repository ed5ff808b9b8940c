"""The top level of a rulebook file: its keys, and the checks that span its sections."""

import datetime as dt
import re
import zoneinfo
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.formatting import percent
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, currency_code
from index_pipeline.common.schema.inputs import PROVENANCE
from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks.actions import Actions
from index_pipeline.rulebooks.between_reviews import BetweenReviews, Decisions, Refill, Upkeep
from index_pipeline.rulebooks.checks import Checks
from index_pipeline.rulebooks.column_plan import ColumnPlan
from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.conditions import picks_named
from index_pipeline.rulebooks.derived import (
    Cash,
    Fee,
    Hedge,
    ParentCurrency,
    Parents,
    TargetVolatility,
    check_derived_keys,
)
from index_pipeline.rulebooks.editions import LATEST, Edition, Reading, reading_of
from index_pipeline.rulebooks.field_types import (
    CalendarName,
    ColumnName,
    FlagColumns,
    RulebookSection,
    vocabulary,
)
from index_pipeline.rulebooks.market_settings import Liquidity, Prices
from index_pipeline.rulebooks.plugins import StepCatalogue
from index_pipeline.rulebooks.schedule import Schedule
from index_pipeline.rulebooks.steps import Pick, PythonStep, Screen
from index_pipeline.rulebooks.variants import IDENTIFIERS, VariantBase, VariantName
from index_pipeline.rulebooks.vocabulary import (
    ALWAYS_KNOWN,
    INPUT_COLUMNS,
    LIQUIDITY,
    MEASURES,
    RulebookVocabulary,
    check_code,
)
from index_pipeline.rulebooks.weighting import Weighting
from index_pipeline.rulebooks.windows import Window
from index_pipeline.rulebooks.withholding import CountryRates

# Changing these would make it another index, so no amendment may.
FIXED_KEYS = (
    "currency",
    "calendar",
    "variants",
    "prices",
    "liquidity",
    "inputs",
    "issuer_flags",
    "holdings",
    "edition",
    "live_date",
    "end_date",
    "of",
    "of_currency",
    "exposure",
    "hedge",
)

# A user's own column may not have one of these names.
_RESERVED_COLUMNS = {
    *INPUT_COLUMNS,
    *MEASURES,
    *PROVENANCE.names,
    # Words of the rulebook, and the columns of prices.
    *("incumbent", "equal", "date", "close", "volume"),
    # Columns that the SQL models and the engine add.
    *("day_key", "security_key", "classified_on", "local_price", "price_date", "fx", "exited"),
    *("code", "review", "valid_from", "valid_until", "trades_from", "shares_known_on"),
}


def _is_a_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, zoneinfo.available_timezones())
        raise ValueError(f"'{name}' is not a time zone.{hint}") from None
    return name


Zone = Annotated[str, AfterValidator(_is_a_zone)]
Clock = Annotated[dt.time, WithJsonSchema({"type": "string", "pattern": r"^\d\d:\d\d(:\d\d)?$"})]


class Hours(RulebookSection):
    """When indicative levels are disseminated."""

    start: Clock
    """The time of the first indicative level."""
    end: Clock
    """The time of the last."""
    timezone: Zone | None = None
    """The time zone of these hours; by default the index's."""


class Rules(RulebookSection):
    """An index's rules. See docs/rulebooks.md."""

    name: str
    """The index's name, for reports."""
    description: str = ""
    """One sentence about the index, for reports."""
    currency: str = Field(pattern=r"^[A-Za-z]{3}$")
    """The index currency, as an ISO 4217 code."""
    calendar: CalendarName
    """The calculation days: an exchange's MIC, or 'weekdays'."""
    timezone: Zone = "America/New_York"
    """The time zone of `publish_at`, such as Europe/London."""
    publish_at: Clock = dt.time(18)
    """When the daily schedule runs, in the index's time zone."""
    intraday: Hours | None = None
    """The hours of indicative levels."""
    variants: dict[VariantName, VariantBase] = Field(min_length=1)
    """The return variants to calculate, each with its base."""
    live_date: dt.date | None = None
    """The first day that was calculated live. Earlier levels are marked as back-tested."""
    end_date: dt.date | None = None
    """The last day that is calculated."""
    holdings: Literal["reviewed", "given"] = "reviewed"
    """With 'given', the index follows the `constituents` table, and has no reviews of its own."""
    of: Parents = {}
    """Makes this a derived index: each parent, as index.variant or a series, with its exposure."""
    of_currency: ParentCurrency | dict[str, ParentCurrency] | None = None
    """The currency of the parents in `series`, for all or by name; by default the index's."""
    cash: Cash | None = None
    """A derived index's interest."""
    fee: Fee | None = None
    """A derived index's fee or decrement."""
    exposure: TargetVolatility | None = None
    """A derived index's target volatility."""
    hedge: Hedge | None = None
    """A derived index's monthly currency hedge."""
    inputs: dict[str, Literal["number", "amount", "per_share", "flag", "text", "date"]] = {}
    """Columns of your own, with their kinds. An amount is converted; per_share follows splits."""
    issuer_flags: FlagColumns = []
    """Flags that a security shares with its issuer's other listings, until it has an exit."""
    lists: dict[str, list[str | int]] = {}
    """Named lists, for conditions such as `country_listing in developed`."""
    withholding: dict[str, CountryRates] = {}
    """Tax rates on dividends by country, used where the withholding table has none."""
    columns: dict[str, DerivedColumn] = {}
    """Columns worked out from others. Each may use those above it."""
    constituent_columns: list[ColumnName] = []
    """Input columns that the daily files of constituents give beside each security."""
    prices: Prices = Field(default_factory=Prices)
    liquidity: Liquidity = Field(default_factory=Liquidity)
    reviews: Schedule = Field(default_factory=Schedule.model_construct)
    screens: dict[str, Screen] = {}
    """Named steps that put securities out, in order."""
    picks: dict[str, Pick] = {}
    """Named steps that take securities in, in order. Without any, all that pass are in."""
    weighting: Weighting = Field(default_factory=lambda: Weighting.model_construct(by="equal"))
    between_reviews: BetweenReviews = Field(default_factory=BetweenReviews)
    decisions: Decisions = Field(default_factory=Decisions)
    actions: Actions = Field(default_factory=Actions)
    checks: Checks = Field(default_factory=Checks)
    edition: Edition = LATEST
    """With 1, the rulebook is read as the first release read it, with the defaults of its time."""

    _vocabulary: RulebookVocabulary = PrivateAttr(default_factory=RulebookVocabulary)

    def model_post_init(self, context: Any) -> None:
        """Keep what loading has found out about these rules."""
        if isinstance(context, RulebookVocabulary):
            self._vocabulary = context

    @property
    def index_id(self) -> str:
        """The id of the index that has these rules."""
        return self._vocabulary.index_id

    @property
    def columns_used(self) -> dict[str, Kind]:
        """Every column that a rule names, with its kind."""
        return self._vocabulary.used

    @property
    def reading(self) -> Reading:
        """How their edition reads these rules."""
        return reading_of(self.edition)

    @property
    def step_catalogue(self) -> StepCatalogue:
        """Where the Python steps of these rules are found."""
        return self._vocabulary.steps

    @property
    def column_plan(self) -> ColumnPlan:
        """How the derived columns and the screens depend on each other."""
        return ColumnPlan(self.columns, self.screens)

    @cached_property
    def upkeep(self) -> Upkeep:
        """How the members are kept up between reviews."""
        between, top_up_to = self.between_reviews, self.reviews.top_up_to
        refill = Refill(to=top_up_to) if top_up_to else between.refill
        flag = self.reviews.on_change_of
        acts_daily = bool(between.follow or between.remove_flagged or refill or flag)
        return Upkeep(refill, bool(top_up_to), flag, acts_daily)

    @property
    def windows(self) -> list[Window]:
        """The stretches of price history that columns and Python steps read."""
        steps: list[PythonStep] = [*self.columns.values(), *self.screens.values(), self.weighting]
        windows: list[Window | None] = [step.receives.returns for step in steps]
        windows += [column.window for column in self.columns.values()]
        return [window for window in windows if window]

    @property
    def reads_incumbents(self) -> bool:
        """Whether a column or a condition can tell members from others. A pick's buffer aside."""
        has_easier_screen = any(screen.incumbents for screen in self.screens.values())
        return has_easier_screen or "incumbent" in self.columns_used

    def is_money(self, column: str) -> bool:
        """Whether an input column is in the quote currency, and so is converted."""
        return self.inputs.get(column) in ("amount", "per_share")

    @field_validator("currency")
    @classmethod
    def _is_a_currency(cls, written: str) -> str:
        currency = currency_code(written) or written  # GBp is pence, and gbp is pounds
        if currency in MINOR_UNITS:
            raise ValueError(
                f"An index cannot be in a minor unit. Did you mean {MINOR_UNITS[currency]}?"
            )
        check_code("currency", written)
        return currency

    @field_validator("lists", mode="before")
    @classmethod
    def _hold_text(cls, lists: Any, info: ValidationInfo) -> Any:
        if not vocabulary(info).reading.quotes_text or not isinstance(lists, dict):
            return lists
        for name, values in lists.items():
            for value in values if isinstance(values, list) else ():
                # YAML has made 12.0 of 12.00, which would match nothing.
                if isinstance(value, float | bool):
                    raise ValueError(
                        f"'{name}' holds {value}, which YAML does not read as text. Put it in "
                        "quotation marks, spelled as the data have it."
                    )
        return lists

    @field_validator("withholding")
    @classmethod
    def _is_by_country(cls, rates: dict[str, Any]) -> dict[str, Any]:
        for country in rates:
            check_code("country_incorporation", country)
        return {country.upper(): rate for country, rate in rates.items()}

    @field_validator("inputs", "columns")
    @classmethod
    def _names_are_free(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for name in columns:
            if not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
                raise ValueError(f"Write '{name}' in lower case, with _ between its words.")
            if name in _RESERVED_COLUMNS or LIQUIDITY.fullmatch(name):
                raise ValueError(f"'{name}' is built in. Leave it out, or rename your column.")
        return columns

    @field_validator("issuer_flags")
    @classmethod
    def _need_issuers(cls, flags: list[str], info: ValidationInfo) -> list[str]:
        if flags:
            vocabulary(info).use("issuer_id")
        return flags

    @model_validator(mode="after")
    def _named_columns_are_data(self) -> Self:
        for name in self.constituent_columns:
            if name in {*self.columns, *MEASURES, *ALWAYS_KNOWN} or LIQUIDITY.fullmatch(name):
                raise ValueError(
                    f"constituent_columns: '{name}' is worked out for reviews only. Name a column "
                    "of the data."
                )
        for flag in self.issuer_flags:
            if flag in self.columns or flag in ALWAYS_KNOWN:
                raise ValueError(f"issuer_flags: '{flag}' is worked out. Name flags of the data.")
            if flag == self.reviews.on_change_of:
                raise ValueError(
                    f"issuer_flags: 'reviews.on_change_of' reads '{flag}' listing by listing. "
                    "Use 'between_reviews.follow'."
                )
        return self

    @field_validator("variants")
    @classmethod
    def _differ_in_codes(cls, variants: dict[str, VariantBase]) -> dict[str, VariantBase]:
        for key in IDENTIFIERS:
            codes = [getattr(variant, key) for variant in variants.values()]
            for code in filter(None, codes):
                if codes.count(code) > 1:
                    raise ValueError(f"Two variants have the {key} {code}. Give each its own.")
        return variants

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        base_dates = [base.base_date for base in self.variants.values() if base.base_date]
        last_start = max(filter(None, [*base_dates, self.live_date]), default=None)
        if self.end_date and last_start and self.end_date < last_start:
            raise ValueError(
                f"end_date: {self.end_date} is before the live date or a base date, {last_start}."
            )
        all_have_one = len(base_dates) == len(self.variants)
        if self.live_date and all_have_one and self.live_date < min(base_dates):
            raise ValueError(
                f"live_date: {self.live_date} is before the base date, {min(base_dates)}."
            )
        return self

    @model_validator(mode="after")
    def _has_one_source_of_holdings(self) -> Self:
        check_derived_keys(self)
        if self.of:
            return self
        written = self.model_fields_set
        if self.holdings == "given":
            for key in ("reviews", "screens", "picks", "weighting", "between_reviews"):
                if key in written:
                    raise ValueError(f"{key}: leave it out, since the holdings are given.")
            return self
        if "weighting" not in written:
            raise ValueError("weighting: This key is required.")
        if "reviews" not in written and not self.between_reviews.follow:
            raise ValueError("reviews: This key is required.")
        if self.between_reviews.follow and self.reviews.on_change_of:
            raise ValueError("Give 'between_reviews.follow' or 'reviews.on_change_of', not both.")
        if self.between_reviews.refill:
            if self.reviews.top_up_to:
                raise ValueError("Give 'between_reviews.refill' or 'reviews.top_up_to', not both.")
            if not any(pick.reserve for pick in self.picks.values()):
                raise ValueError(
                    "between_reviews.refill: no pick keeps a reserve; add 'reserve: true'."
                )
        return self

    @model_validator(mode="after")
    def _steps_fit_together(self) -> Self:
        self._check_references_to_picks()
        if self.reviews.top_up_to and not any(pick.reserve for pick in self.picks.values()):
            raise ValueError("reviews.top_up_to: no pick keeps a reserve; add 'reserve: true'.")
        self._check_count_fits_bounds()
        return self

    def _check_references_to_picks(self) -> None:
        """Refuse a rule that names a pick which does not exist, or which runs after the rule."""
        for name, screen in self.screens.items():
            _check_picks_in_conditions(f"screens.{name}", screen, earlier_picks=[])
        picks = list(self.picks)
        for position, (name, pick) in enumerate(self.picks.items()):
            _check_picks_in_conditions(f"picks.{name}", pick, earlier_picks=picks[:position])
        for name, group in self.weighting.groups.items():
            _check_pick(f"weighting.groups.{name}", group.pick, picks)
        for name, class_cap in self.weighting.class_caps.items():
            _check_pick(f"weighting.class_caps.{name}", class_cap.pick, picks)
        if self.reviews.skip:
            _check_pick("reviews.skip.while_pick", self.reviews.skip.while_pick, picks)

    def _check_count_fits_bounds(self) -> None:
        counts = [None if pick.until else pick.count for pick in self.picks.values()]
        counts_companies = any(pick.level for pick in self.picks.values())
        if not counts or not all(counts) or counts_companies:
            return
        most = sum(count or 0 for count in counts)
        weighting = self.weighting
        # With a level, the floor is for each company, and those may be fewer.
        if not weighting.level and most * weighting.floor > 1 + 1e-12:
            raise ValueError(f"weighting.floor: {most} securities at the floor weigh over 100%.")
        one_cap_for_all = not (weighting.ladder or weighting.class_caps or weighting.overflow_to)
        if one_cap_for_all and most * weighting.cap < 1 - 1e-12:
            raise ValueError(
                f"weighting.cap: {most} securities at {percent(weighting.cap)} can never reach "
                f"100%. Pick more, or raise the cap to at least {100 / most:.4g}%."
            )


def _check_picks_in_conditions(key: str, step: Screen | Pick, earlier_picks: list[str]) -> None:
    for name in picks_named(step.where) + picks_named(step.require):
        _check_pick(key, name, earlier_picks)


def _check_pick(key: str, name: str | None, earlier_picks: list[str]) -> None:
    if name and name not in earlier_picks:
        hint = did_you_mean(name, earlier_picks)
        raise ValueError(f"{key}: no earlier pick is named '{name}'.{hint}")
