"""A rulebook: one index's rules, and their amendments through time."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import Variant
from index_pipeline.common.schema.table import Kind
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.variants import VARIANTS, VariantBase
from index_pipeline.rulebooks.vocabulary import (
    ADDED_COLUMNS,
    ALWAYS_KNOWN,
    HELD_WEIGHT,
    INPUT_COLUMNS,
    LIQUIDITY,
    MEASURES,
    VOLUME,
)


@dataclass(frozen=True)
class RulesVersion:
    """The rules in force from a day, and the columns that they read."""

    since: dt.date
    rules: Rules
    used: dict[str, Kind]
    # The rules as each named kind of review changes them.
    kinds: dict[str, "RulesVersion"] = field(default_factory=dict)

    def of_month(self, month: int) -> "RulesVersion":
        """Find the rules of a month's review: those of the first kind that has the month."""
        held = (kind for kind in self.kinds.values() if month in kind.rules.reviews.months)
        return next(held, self)

    @property
    def with_kinds(self) -> list["RulesVersion"]:
        """These rules, and those of each kind of review."""
        return [self, *self.kinds.values()]

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """Those of `used` that are input columns or measures, apart from `volumes`."""
        others = {*self.rules.columns, *ALWAYS_KNOWN, *self.volumes}
        others |= {HELD_WEIGHT} - self.rules.inputs.keys()
        return {name: kind for name, kind in self.used.items() if name not in others}

    @cached_property
    def volumes(self) -> set[str]:
        """The measures of shares traded that it reads, where the name is not the user's own."""
        own = {*self.rules.columns, *self.rules.inputs}
        named = {name for name in self.used if VOLUME.fullmatch(name) and name not in own}
        return named.union(*(kind.volumes for kind in self.kinds.values()))

    @cached_property
    def liquidity_months(self) -> set[int]:
        """The lengths of the windows over which these rules measure trading."""
        matches = [*map(LIQUIDITY.fullmatch, self.columns), *map(VOLUME.fullmatch, self.volumes)]
        return {int(match[2]) for match in matches if match}

    def history_start(self, day: dt.date) -> dt.date:
        """Find the day from which a selection needs prices for returns: its own, if for none."""
        windows = [window for each in self.with_kinds for window in each.rules.windows]
        return min((window.history_start(day) for window in windows), default=day)


@dataclass(frozen=True)
class Rulebook:
    """One index's rules through time: as first written, and after each amendment."""

    id: str
    document: dict[str, Any]  # self-contained, as the store keeps it
    versions: tuple[RulesVersion, ...]
    warnings: tuple[Finding, ...] = ()  # about its files, so a stored rulebook has none

    @property
    def is_derived(self) -> bool:
        """Whether the index is calculated from the levels of others, and holds no securities."""
        return bool(self.latest_rules.of)

    @property
    def latest_rules(self) -> Rules:
        """The latest rules. Read only FIXED_KEYS from them: they may not be in force yet."""
        return self.versions[-1].rules

    @cached_property
    def all_rules(self) -> list[Rules]:
        """The rules of every version, and of each of its kinds of review."""
        return [kind.rules for version in self.versions for kind in version.with_kinds]

    def until(self, day: dt.date) -> "Rulebook":
        """Leave out the versions that come into force after a day. The document stays whole.

        The result's `latest_rules` are those of that day, and it needs no column that only a later
        amendment reads.
        """
        in_force = tuple(version for version in self.versions if version.since <= day)
        return self if len(in_force) == len(self.versions) else replace(self, versions=in_force)

    def version_on(self, day: dt.date) -> RulesVersion:
        """Find the version of the rules that is in force on a day."""
        return next(version for version in reversed(self.versions) if version.since <= day)

    def rules_on(self, day: dt.date) -> Rules:
        """Find the rules that are in force on a day."""
        return self.version_on(day).rules

    @cached_property
    def bases(self) -> dict[str, VariantBase]:
        """Each variant's base value and date, in the order of VARIANTS."""
        written = self.latest_rules.variants
        return {variant: written[variant] for variant in VARIANTS if variant in written}

    @cached_property
    def variants(self) -> tuple[str, ...]:
        """The names of the index's variants, in the order of VARIANTS."""
        return tuple(self.bases)

    @property
    def base_date(self) -> dt.date | None:
        """The earliest of the variants' base dates; None if one of them has none."""
        days = [variant.base_date for variant in self.bases.values()]
        return None if None in days else min(filter(None, days))

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """The input columns and measures that any version reads."""
        return {name: kind for version in self.versions for name, kind in version.columns.items()}

    @cached_property
    def volumes(self) -> list[str]:
        """The measures of shares traded that any version reads."""
        named = {name for version in self.versions for name in version.volumes}
        return sorted(named - self.columns.keys())  # an input that an amendment adds goes first

    @cached_property
    def liquidity_months(self) -> list[int]:
        """The lengths of the windows over which any version measures trading, shortest first."""
        return sorted({months for version in self.versions for months in version.liquidity_months})

    @cached_property
    def calendars(self) -> set[str]:
        """The calendars that any version names, for calculation days or for review days."""
        names = {self.latest_rules.calendar}
        for schedule in (rules.reviews for rules in self.all_rules):
            for day_rule in (schedule.selection, schedule.fixing, schedule.effective):
                if day_rule and day_rule.calendar:
                    names.add(day_rule.calendar)
        return names

    def reads_as_standard(self, column: str) -> bool:
        """Tell whether one of ADDED_COLUMNS has its standard meaning, and is not the user's own."""
        rules = self.latest_rules
        return rules.reading.has_added_columns and column not in rules.inputs

    @cached_property
    def input_columns(self) -> dict[str, str | None]:
        """The columns that the data must have, each with its table; None for the user's own."""
        if self.is_derived:
            return {}
        names = ["currency", *input_columns_behind(self.columns)]
        if Variant.NET in self.variants:
            names.append("country_incorporation")
        waits = any(version.rules.reviews.wait_for_exchanges for version in self.versions)
        if self.liquidity_months or waits:
            names.append("exchange")
        standard = INPUT_COLUMNS | {
            name: column for name, column in ADDED_COLUMNS.items() if self.reads_as_standard(name)
        }
        tables = {name: standard[name].table if name in standard else None for name in names}
        tables["close"] = "prices"
        if self.liquidity_months:
            tables["volume"] = "prices"
        return tables


def input_columns_behind(columns: Iterable[str]) -> list[str]:
    """List the input columns that these columns need, such as shares_outstanding for market_cap.

    Closes and volumes are left out.
    """
    return [
        source
        for name in columns
        if not LIQUIDITY.fullmatch(name)
        for source in MEASURES.get(name, (name,))
    ]
