"""A rulebook: one index's rules, and their amendments through time."""

import datetime as dt
import re
import zoneinfo
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, WithJsonSchema, field_validator, model_validator

from index_pipeline.common.errors import did_you_mean
from index_pipeline.reference.iso_codes import MINOR_UNITS
from index_pipeline.rulebooks.actions import Actions
from index_pipeline.rulebooks.checks import Checks
from index_pipeline.rulebooks.conditions import IssuerTaken, leaves
from index_pipeline.rulebooks.field_types import CalendarName, Fraction, RulebookSection
from index_pipeline.rulebooks.market_settings import Liquidity, Prices
from index_pipeline.rulebooks.schedule import Schedule
from index_pipeline.rulebooks.steps import DerivedColumn, Pick, Screen, Weighting
from index_pipeline.rulebooks.variants import VARIANTS, VariantBase
from index_pipeline.rulebooks.vocabulary import INPUT_COLUMNS, LIQUIDITY, MEASURES, check_code
from index_pipeline.schema.inputs import PROVENANCE
from index_pipeline.schema.table import Kind

# Changing these would make it another index, so no amendment may.
FIXED_KEYS = ("currency", "calendar", "variants", "prices", "liquidity", "inputs")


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
    end: Clock
    timezone: Zone | None = None
    """By default the index's."""


class Rules(RulebookSection):
    """An index's rules. See docs/rulebooks.md."""

    name: str
    description: str = ""
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    """ISO 4217."""
    calendar: CalendarName
    """The calculation days: an exchange's MIC, or 'weekdays'."""
    timezone: Zone = "America/New_York"
    publish_at: Clock = dt.time(18)
    """When the daily schedule runs, in the index's time zone."""
    intraday: Hours | None = None
    variants: dict[Literal["price", "gross", "net"], VariantBase] = Field(min_length=1)
    inputs: dict[str, Literal["number", "flag", "text", "date"]] = {}
    """Columns of your own in the input tables, with their kinds."""
    lists: dict[str, list[str | int]] = {}
    """Named lists, for `in`."""
    withholding: dict[str, Fraction] = {}
    """Rates by country, for where the withholding table has none."""
    columns: dict[str, DerivedColumn] = {}
    prices: Prices = Field(default_factory=Prices)
    liquidity: Liquidity = Field(default_factory=Liquidity)
    reviews: Schedule
    screens: dict[str, Screen] = {}
    """Named steps that put securities out, in order."""
    picks: dict[str, Pick] = {}
    """Named steps that take securities in, in order. Without any, all that pass are in."""
    weighting: Weighting
    actions: Actions = Field(default_factory=Actions)
    checks: Checks = Field(default_factory=Checks)

    @field_validator("currency")
    @classmethod
    def _is_a_currency(cls, currency: str) -> str:
        if currency in MINOR_UNITS:
            raise ValueError(
                f"An index is in a main currency. Did you mean {MINOR_UNITS[currency]}?"
            )
        check_code("currency", currency)
        return currency

    @field_validator("withholding")
    @classmethod
    def _is_by_country(cls, rates: dict[str, float]) -> dict[str, float]:
        for country in rates:
            check_code("country_incorporation", country)
        return {country.upper(): rate for country, rate in rates.items()}

    @field_validator("inputs", "columns")
    @classmethod
    def _names_are_free(cls, columns: dict[str, Any]) -> dict[str, Any]:
        taken = {*INPUT_COLUMNS, *MEASURES, "incumbent", "equal", "date", "close", "volume"}
        taken |= {
            "day_key",
            "security_key",
            "classified_on",
            "local_price",
            "price_date",
            "fx",
            "exited",
            "code",
            "review",
        }
        taken |= {"valid_from", "valid_until", "trades_from", "shares_known_on", *PROVENANCE.names}
        for name in columns:
            if not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
                raise ValueError(f"Write '{name}' in lower case, with _ between its words.")
            if name in taken or LIQUIDITY.fullmatch(name):
                raise ValueError(f"'{name}' is built in. Leave it out, or rename your column.")
        return columns

    @model_validator(mode="after")
    def _steps_fit_together(self) -> Self:
        def check_pick(key: str, name: str | None, known: list[str]) -> None:
            if name and name not in known:
                raise ValueError(f"{key}: no earlier pick is '{name}'.{did_you_mean(name, known)}")

        picks = list(self.picks)
        steps: list[tuple[str, Screen | Pick, int]] = [
            *((f"screens.{name}", screen, 0) for name, screen in self.screens.items()),
            *((f"picks.{name}", self.picks[name], at) for at, name in enumerate(picks)),
        ]
        for key, step, earlier in steps:
            for leaf in leaves(step.where) + leaves(step.require):
                for name in leaf.picks if isinstance(leaf, IssuerTaken) else ():
                    check_pick(key, name, picks[:earlier])
        for name, group in self.weighting.groups.items():
            check_pick(f"weighting.groups.{name}", group.pick, picks)
        for name, class_cap in self.weighting.class_caps.items():
            check_pick(f"weighting.class_caps.{name}", class_cap.pick, picks)
        if self.reviews.skip:
            check_pick("reviews.skip.while_pick", self.reviews.skip.while_pick, picks)
        if self.reviews.top_up_to and not any(pick.reserve for pick in self.picks.values()):
            raise ValueError("reviews.top_up_to: no pick keeps a reserve; add 'reserve: true'.")
        self._check_count_fits_bounds()
        return self

    def _check_count_fits_bounds(self) -> None:
        counts = [pick.count for pick in self.picks.values()]
        if not counts or not all(counts):
            return
        most, weighting = sum(count or 0 for count in counts), self.weighting
        if most * weighting.floor > 1 + 1e-12:
            raise ValueError(f"weighting.floor: {most} names at the floor weigh more than 100%.")
        plain = not (weighting.ladder or weighting.class_caps or weighting.overflow_to)
        if plain and most * weighting.cap < 1 - 1e-12:
            raise ValueError(
                f"weighting.cap: {most} names at {weighting.cap:.4g} can never reach 100%. "
                f"Take more names, or raise the cap to at least {100 / most:.4g}%."
            )


@dataclass(frozen=True)
class RulesVersion:
    """The rules in force from a day, and the columns that they read."""

    since: dt.date
    rules: Rules
    used: dict[str, Kind]

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """Those of `used` that are input columns or measures."""
        derived = {*self.rules.columns, "incumbent"}
        return {name: kind for name, kind in self.used.items() if name not in derived}

    @cached_property
    def liquidity_months(self) -> set[int]:
        return {int(match[2]) for name in self.columns if (match := LIQUIDITY.fullmatch(name))}


@dataclass(frozen=True)
class Rulebook:
    id: str
    document: dict[str, Any]  # self-contained, as the store keeps it
    versions: tuple[RulesVersion, ...]

    @property
    def latest_rules(self) -> Rules:
        """The latest rules, for the keys that no amendment may change."""
        return self.versions[-1].rules

    def version_on(self, day: dt.date) -> RulesVersion:
        return next(version for version in reversed(self.versions) if version.since <= day)

    def rules_on(self, day: dt.date) -> Rules:
        return self.version_on(day).rules

    @cached_property
    def bases(self) -> dict[str, VariantBase]:
        return dict(
            sorted(self.latest_rules.variants.items(), key=lambda item: VARIANTS.index(item[0]))
        )

    @cached_property
    def variants(self) -> tuple[str, ...]:
        return tuple(self.bases)

    @property
    def base_date(self) -> dt.date | None:
        """The earliest variant's; None if one of them has none."""
        days = [variant.base_date for variant in self.bases.values()]
        return None if None in days else min(filter(None, days))

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """The input columns and measures that any version reads."""
        return {name: kind for version in self.versions for name, kind in version.columns.items()}

    @cached_property
    def liquidity_months(self) -> list[int]:
        return sorted({months for version in self.versions for months in version.liquidity_months})

    @cached_property
    def calendars(self) -> set[str]:
        schedules = [version.rules.reviews for version in self.versions]
        days = [day for s in schedules for day in (s.selection, s.fixing, s.effective) if day]
        return {self.latest_rules.calendar, *(day.calendar for day in days if day.calendar)}

    @cached_property
    def input_columns(self) -> dict[str, str | None]:
        """The columns that the data must have, each with its table where the contract gives one."""
        names = ["currency", *input_columns_behind(self.columns)]
        if "net" in self.variants:
            names.append("country_incorporation")
        waits = any(version.rules.reviews.wait_for_exchanges for version in self.versions)
        if self.liquidity_months or waits:
            names.append("exchange")
        tables = {name: INPUT_COLUMNS[name][0] if name in INPUT_COLUMNS else None for name in names}
        return (
            tables | {"close": "prices"} | ({"volume": "prices"} if self.liquidity_months else {})
        )


def input_columns_behind(columns: dict[str, Kind]) -> list[str]:
    return [
        source
        for name in columns
        if not LIQUIDITY.fullmatch(name)
        for source in MEASURES.get(name, (name,))
    ]
