"""Checks of a calculation: were its members' prices, rates and flags good enough to publish?"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pyarrow as pa

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.display import ON_ONE_CURRENCY
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.passes import Calculation
from index_pipeline.pipeline.quality import (
    calendar_ends,
    day_checks,
    member_moves,
    member_rules,
    missing_data,
    odd_volumes,
    official_levels,
    share_counts,
)
from index_pipeline.pipeline.quality.exchange_moves import exchange_moves
from index_pipeline.pipeline.quality.far_rates import far_rates
from index_pipeline.pipeline.quality.impact import Exposure, impact_bp
from index_pipeline.pipeline.quality.lost_values import lost_values
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.split_issuers import split_issuers
from index_pipeline.pipeline.quality.stakes import with_stops
from index_pipeline.pipeline.quality.unknown_values import unknown_values

# A share count is read by the reviews that follow it, until a later one replaces it.
_SHARE_COUNT_LASTS = dt.timedelta(days=183)


class MemberChecks:
    """Checks one calculation's members. Without `holdings`, only `of_members` finds much.

    Each finding has its impact, and the severity that the rules in force on its day give it.
    """

    def __init__(self, calculation: Calculation, holdings: pa.Table | None) -> None:
        self._calculation = calculation
        self._holdings = holdings
        self._exposure = Exposure(calculation)
        self._held = MemberDays(calculation, holdings)

    def of_members(self, of_data: Iterable[Finding]) -> list[Finding]:
        """Take from the data's warnings those on a member, a pick or a rate in use."""
        if not self._calculation.period.days:
            return []
        warnings = (finding for finding in of_data if finding.severity == Severity.WARNING)
        return self.ruled(list(filter(None, map(self._claim, warnings))))

    def days_not_ready(self) -> list[Finding]:
        """Find the days that must wait: their prices are late or stale, or their level is odd."""
        return self.ruled(
            [
                *missing_data.late_days(self._held),
                *day_checks.repeated_closes(self._held),
                *day_checks.level_moves(self._calculation),
            ]
        )

    def warnings(self, known: Iterable[Finding]) -> list[Finding]:
        """Collect what the passes and the checks of the members warn of.

        `known` are from `of_members`: a move that has a finding is not told again.
        """
        held = self._held
        findings = [
            *unknown_values(held.rulebook, held.market),
            *split_issuers(held.rulebook, held.market),
            *self._calculation.warnings,
            *member_moves.odd_moves(held, known),
            *missing_data.stale_prices(held),
            *missing_data.stale_rates(held, self._exposure),
            *filter(None, map(self._claim, lost_values(self._calculation))),
            *member_rules.flagged_members(held),
            *member_rules.forbidden_decisions(held),
            *exchange_moves(held, self._exposure),
            *share_counts.shared_counts(self._calculation, self._exposure),
            *odd_volumes.counts_below_volume(held),
            *far_rates(
                held.market, held.currencies, held.distinct_days, self._exposure.of_currency
            ),
            *calendar_ends.calendar_warnings(held),
            *official_levels.gaps_in_calculation(self._calculation, self._holdings),
        ]
        return self.ruled(findings)

    def short_notice(self, first_seen: pa.Table) -> list[Finding]:
        """Warn of decisions and actions that came with less notice than the rules ask for."""
        return self.ruled(member_rules.short_notice(self._held, self._exposure, first_seen))

    def _claim(self, finding: Finding) -> Finding | None:
        """Make a finding of the data this index's own, if it touches the index."""
        if finding.code == MarketCode.UNKNOWN_SECURITY or not finding.date:
            return finding if self._concerns_whole_index(finding) else None
        if finding.code == MarketCode.SHARE_COUNT_JUMP:
            return self._claim_share_count(finding, finding.date)
        if not self._calculation.period.last_close < finding.date <= self._calculation.state.day:
            return None
        if finding.code in ON_ONE_CURRENCY:
            return self._claim_rate(finding, finding.date)
        if finding.security_id:
            return self._claim_security(finding, finding.security_id, finding.date)
        return finding if self._concerns_whole_index(finding) else None

    def _concerns_whole_index(self, finding: Finding) -> bool:
        """A file's warning, or an id that nobody knows, concerns an index that stops on it."""
        rulebook, market = self._calculation.rulebook, self._calculation.quotes.market
        if finding.code in rulebook.rules_on(self._calculation.state.day).checks.stop_on:
            return True
        if finding.code != MarketCode.UNKNOWN_SECURITY:
            return False
        if member_rules.is_named_for(rulebook.id, finding.security_id, market):
            return True
        # A slip of the capitals, or an id that was lost here or in the master, could be anybody's.
        lowered = (finding.security_id or "").lower()
        return lowered in self._lowered_ids or lowered == "n/a" or "n/a" in self._lowered_ids

    @cached_property
    def _lowered_ids(self) -> set[str]:
        return {each.lower() for each in self._calculation.quotes.securities.id_list}

    def _claim_security(self, finding: Finding, security_id: str, day: dt.date) -> Finding | None:
        weight = None
        if self._exposure.is_running(day):
            weight = self._exposure.of_member(security_id, day)
        if weight is None:
            weight = self._exposure.of_pick(security_id, day, day, alike=True)
        if weight is None:
            return None
        return replace(finding, impact_bp=impact_bp(weight, finding.value_error))

    def _claim_rate(self, finding: Finding, day: dt.date) -> Finding | None:
        currency, quotes = finding.column, self._calculation.quotes
        weight = self._exposure.of_currency(currency, day)
        if weight is None:  # a rebalance at this close is made at this rate too
            weight = self._exposure.of_currency(currency, quotes.calendar.after(day))
        if weight is None:
            return None
        error = finding.value_error
        if error is not None and currency == quotes.currency:
            error = 1 / (1 + error) - 1  # the index's own rate divides
        return replace(finding, impact_bp=impact_bp(weight, error))

    def _claim_share_count(self, finding: Finding, day: dt.date) -> Finding | None:
        """A share count reaches the level through the weights of the reviews that read it."""
        security_id = finding.security_id or ""
        weight = self._exposure.of_pick(security_id, day, day + _SHARE_COUNT_LASTS)
        is_new = self._calculation.period.last_close < day <= self._calculation.state.day
        if weight is None and is_new:
            weight = self._exposure.of_member(security_id, day)
        if weight is None:
            return None
        if "shares_outstanding" not in self._calculation.rulebook.input_columns:
            return replace(finding, impact_bp=0.0)
        return replace(finding, impact_bp=impact_bp(weight, None))

    def ruled(self, findings: list[Finding]) -> list[Finding]:
        """Price findings, weigh their stakes, and apply `stop_on` and `warn_only`."""
        rulebook, last_day = self._calculation.rulebook, self._calculation.state.day
        ruled = []
        for finding in with_stops(self._held, list(map(self._exposure.priced, findings))):
            # What began before these days is judged by the rules of the days that it touches.
            day = max(finding.date or last_day, self._calculation.period.last_close + ONE_DAY)
            checks = rulebook.rules_on(day).checks
            severity = finding.severity
            if finding.code in checks.warn_only:
                severity = Severity.WARNING
            elif checks.stops_on(finding.code, finding.impact_bp):
                severity = Severity.ERROR
            ruled.append(replace(finding, severity=severity, index_id=rulebook.id))
        return ruled
