"""Checks of a calculation: were its members' prices, rates and flags good enough to publish?"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from index_pipeline.engine.passes import Calculation
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.quality import member_rules, missing_data
from index_pipeline.quality.member_days import MemberDays
from index_pipeline.quality.price_moves import BLOCKING_IN_MEMBERS, MEMBERS_ONLY
from index_pipeline.reference.iso_codes import MINOR_UNITS


class MemberChecks:
    """Checks one calculation's members. Without `holdings`, only `of_members` finds much."""

    def __init__(self, calculation: Calculation, holdings: pa.Table | None) -> None:
        self._calculation = calculation
        self._quotes = calculation.quotes
        self._held = MemberDays(calculation, holdings)

    def of_members(self, suspects: Iterable[Finding]) -> list[Finding]:
        """The market's odd moves that fall on a member, or on a pick before its rebalance."""
        calculation, keys = self._calculation, self._quotes.securities.key_of
        blocks_of_days = calculation.ledger.closing_blocks
        ends = np.array([block.days[-1] for block in blocks_of_days], "datetime64[D]")
        findings = []
        for suspect in suspects:
            security_id = suspect.security_id or ""
            day = suspect.date
            if (
                suspect.code not in (*BLOCKING_IN_MEMBERS, *MEMBERS_ONLY, MarketCode.RATE_JUMP)
                or not day
            ):
                continue
            if (
                not calculation.period.days
                or not calculation.period.last_close < day <= calculation.state.day
            ):
                continue
            at = ends.searchsorted(np.datetime64(day))
            if suspect.code == MarketCode.RATE_JUMP:
                next_day = ends.searchsorted(np.datetime64(day), side="right")
                near = [block.keys for block in blocks_of_days[at : next_day + 1]]
                if self._converts(near, day, suspect.column):
                    findings.append(replace(suspect, severity=Severity.ERROR))
                continue
            held = (
                at < len(blocks_of_days)
                and (
                    calculation.state_before.members
                    or blocks_of_days[0].days[0] < np.datetime64(day)
                )
                and keys.get(security_id) in blocks_of_days[at].keys
            )
            picked = suspect.code in BLOCKING_IN_MEMBERS and any(
                security_id in picks and dates.selection_date <= day <= dates.effective_date
                for dates, picks in calculation.picks_under_review
            )
            if held or picked:
                blocks = suspect.code in BLOCKING_IN_MEMBERS
                findings.append(
                    replace(suspect, severity=Severity.ERROR if blocks else Severity.WARNING)
                )
        return findings

    def _converts(self, baskets: list[np.ndarray], day: dt.date, currency: str | None) -> bool:
        columns = {c for keys in baskets for c in self._quotes.currencies(keys, np.datetime64(day))}
        quoted = (self._quotes.rates.currencies[column] for column in columns)
        majors = {MINOR_UNITS.get(each, each) for each in quoted} | {self._quotes.currency}
        return len(majors) > 1 and currency in majors

    def late_days(self) -> list[Finding]:
        """Find the days whose prices have not arrived."""
        return missing_data.late_days(self._held)

    def warnings(self) -> list[Finding]:
        """Collect what the reviews and the checks of the members warn of."""
        return [
            *self._calculation.warnings,
            *missing_data.stale_prices(self._held),
            *missing_data.stale_rates(self._held),
            *member_rules.flagged_members(self._held),
            *member_rules.forbidden_decisions(self._held),
            *missing_data.ended_calendars(self._held),
        ]
