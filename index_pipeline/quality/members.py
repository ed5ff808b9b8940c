"""Checks of a calculation: were its members' prices, rates and flags good enough to publish?"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import DAY, as_days, day_numbers, positions_in
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.engine.passes import Calculation
from index_pipeline.findings.finding import Finding
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.market.calendars import Calendar
from index_pipeline.market.close_matrix import NEVER
from index_pipeline.quality.action_amounts import RATE_JUMP
from index_pipeline.quality.price_moves import BLOCKING_IN_MEMBERS, MEMBERS_ONLY
from index_pipeline.reference.iso_codes import MINOR_UNITS

# A whole exchange is taken to be late only if so many of its securities had been trading.
_FEW_SECURITIES = 5


class MemberChecks:
    def __init__(self, calculation: Calculation, holdings: pa.Table | None) -> None:
        self._calculation, self._quotes = calculation, calculation.quotes
        self._rulebook, self._market = calculation.rulebook, calculation.quotes.market
        self._names = self._quotes.securities.id_list
        self._days, self._dated = np.empty((2, 0), "datetime64[D]")
        self._codes = np.empty(0, int)
        if holdings is not None:
            self._days = day_numbers(holdings["date"]).astype("datetime64[D]")
            self._dated = day_numbers(holdings["price_date"].fill_null(NEVER.item())).astype(
                "M8[D]"
            )
            self._codes = positions_in(holdings["security_id"], self._quotes.securities.ids)

    def _calendar(self, exchange: str) -> Calendar:
        return self._market.calendars[exchange or self._rulebook.latest_rules.calendar]

    def _exchanges(self, codes: np.ndarray, days: np.ndarray) -> tuple[list[str], np.ndarray]:
        names, places = self._quotes.securities.labels("exchange")
        return names, places[self._quotes.securities.rows(codes, days)]

    @cached_property
    def _carried(self) -> tuple[np.ndarray, np.ndarray]:
        """Holdings with no close although their exchange was open, and the sessions missed."""
        rows = np.flatnonzero(self._dated < self._days)
        exits = {(action.security_key, action.date) for action in self._market.exits}
        names, exchange = self._exchanges(self._codes[rows], self._days[rows])
        missed = np.zeros(len(rows), int)
        for place in np.unique(exchange):
            calendar, own = self._calendar(names[place]), rows[exchange == place]
            counts = [
                calendar.sessions.searchsorted(d[own], "right") for d in (self._days, self._dated)
            ]
            missed[exchange == place] = (counts[0] - counts[1]) * calendar.are_sessions(
                self._days[own]
            )
        pairs = zip(self._codes[rows].tolist(), self._days[rows].tolist(), strict=True)
        missed[np.array([pair in exits for pair in pairs], bool)] = 0  # valued at its exit price
        return rows[missed > 0], missed[missed > 0]

    def late_days(self) -> list[Finding]:
        """Days whose files have not arrived, or that most members have no close for."""
        rows, findings = self._carried[0], []
        closes, last_priced = self._quotes.closes, self._quotes.closes.days[-1]
        for day, lacking in zip(*np.unique(self._days[rows], return_counts=True), strict=True):
            members = self._days.searchsorted(day, "right") - self._days.searchsorted(day)
            why = None
            if day > last_priced:
                why = f"the prices end on {last_priced}"
            elif lacking > members / 2:
                why = f"{lacking} of {members} members have no close on an open exchange"
            elif day > last_priced - 7 * DAY:
                everyone = np.arange(len(self._names))
                names, exchange = self._exchanges(everyone, day)
                for place in np.unique(exchange[self._codes[rows[self._days[rows] == day]]]):
                    latest = closes.rows[-1, exchange == place]
                    enough = (latest == latest.max()).sum() >= _FEW_SECURITIES
                    if enough and closes.days[latest.max()] < day:
                        why = f"the prices of {names[place]} end on {closes.days[latest.max()]}"
            if why:
                remedy = (
                    "Run again when the files are in. If the exchange was closed, add the day to "
                    "the holidays table; to publish on carried prices, accept this finding."
                )
                findings.append(Finding("prices_missing", "error", why, remedy, date=day.item()))
        return findings

    def of_members(self, suspects: Iterable[Finding]) -> list[Finding]:
        """The market's odd moves that fall on a member, or on a pick before its switch."""
        calculation, codes = self._calculation, self._quotes.securities.key_of
        stretches = calculation.ledger.closing_blocks
        ends = np.array([stretch.days[-1] for stretch in stretches], "datetime64[D]")
        findings = []
        for suspect in suspects:
            name, day = suspect.security_id or "", suspect.date
            if suspect.code not in (*BLOCKING_IN_MEMBERS, *MEMBERS_ONLY, RATE_JUMP) or not day:
                continue
            if (
                not calculation.period.days
                or not calculation.period.last_close < day <= calculation.state.day
            ):
                continue
            at = ends.searchsorted(np.datetime64(day))
            if suspect.code == RATE_JUMP:
                next_day = ends.searchsorted(np.datetime64(day), side="right")
                near = [stretch.keys for stretch in stretches[at : next_day + 1]]
                if self._converts(near, day, suspect.column):
                    findings.append(replace(suspect, severity="error"))
                continue
            held = (
                at < len(stretches)
                and (calculation.state_before.members or stretches[0].days[0] < np.datetime64(day))
                and codes.get(name) in stretches[at].keys
            )
            picked = suspect.code in BLOCKING_IN_MEMBERS and any(
                name in picks and dates.selection_date <= day <= dates.effective_date
                for dates, picks in calculation.picks_under_review
            )
            if held or picked:
                blocks = suspect.code in BLOCKING_IN_MEMBERS
                findings.append(replace(suspect, severity="error" if blocks else "warning"))
        return findings

    def _converts(self, baskets: list[np.ndarray], day: dt.date, currency: str | None) -> bool:
        columns = {
            c for codes in baskets for c in self._quotes.currencies(codes, np.datetime64(day))
        }
        quoted = (self._quotes.rates.currencies[column] for column in columns)
        majors = {MINOR_UNITS.get(each, each) for each in quoted} | {self._quotes.currency}
        return len(majors) > 1 and currency in majors

    def warnings(self) -> list[Finding]:
        return [
            *self._calculation.warnings,
            *self._stale_prices(),
            *self._stale_rates(),
            *self._flagged_members(),
            *self._forbidden_decisions(),
            *self._ended_calendars(),
        ]

    def _stale_prices(self) -> list[Finding]:
        rows, missed = self._carried
        most = self._rulebook.latest_rules.checks.stale_price_sessions
        # On the newest day every carried price is told, since it may still be put right.
        told = (missed >= most) | (self._days[rows] == self._days[-1:]) if len(rows) else rows
        episodes = {}
        for row, sessions in zip(rows[told].tolist(), missed[told].tolist(), strict=True):
            episodes[int(self._codes[row]), self._dated[row].item()] = sessions
        closes, exits = self._quotes.closes, {action.security_key for action in self._market.exits}
        findings = []
        for (code, closed), sessions in episodes.items():
            kind, remedy = "stale_price", "If it is halted, nothing; else add the missing closes."
            message = (
                f"its close of this day is carried over {sessions} session{'s' * (sessions > 1)}"
            )
            if sessions >= most and code not in exits and closes.last_date(-1, code) == closed:
                kind, message = "prices_stop", f"its prices stop with no exit, and {message}"
                remedy = "Add its closes, or its delisting, acquisition or suspension."
            findings.append(Finding(kind, "warning", message, remedy, self._names[code], closed))
        return findings

    def _stale_rates(self) -> list[Finding]:
        rates, findings = self._quotes.rates, {}
        most = self._rulebook.latest_rules.checks.stale_rate_days
        currency = self._quotes.currencies(self._codes, self._days)
        for column in np.flatnonzero(np.bincount(currency)):
            if np.isnat(rates.dates[-1, column]):
                continue
            days = np.unique(self._days[currency == column])
            dated = rates.dates[rates.row_of(days), column]
            stale = days - dated >= np.where(days == self._days[-1], 1, most).astype("m8[D]")
            for day, fixed in zip(days[stale].tolist(), dated[stale].tolist(), strict=True):
                pair = f"{rates.currencies[column]} to {self._quotes.currency}"
                findings[pair, fixed] = Finding(
                    "stale_rate",
                    "warning",
                    f"this day's rate of {pair} is carried to {day}",
                    "Add the missing rates to the fx table.",
                    date=fixed,
                    column=rates.currencies[column],
                )
        return list(findings.values())

    def _flagged_members(self) -> list[Finding]:
        findings = []
        for flag in self._rulebook.latest_rules.checks.member_flags if len(self._days) else ():
            table = self._market.table_having(flag)
            if not table or table == "prices":
                continue
            rows = self._market.table(table)
            if not pc.any(typed(rows, flag, "flag")).as_py():
                continue
            since: dict[int, dt.date] = {}
            spells = []
            for day, code, value in self._market.flag_changes(flag):
                if value:
                    since[code] = day
                else:
                    spells.append((code, since.pop(code), day - ONE_DAY))
            for code, first, last in spells + [(c, day, dt.date.max) for c, day in since.items()]:
                low, high = self._days.searchsorted(as_days([first, last]) + np.arange(2) * DAY)
                if code in self._codes[low:high]:
                    message = f"is a member while it carries the flag {flag}"
                    remedy = "It stays until a review, an exit action or a committee `remove`."
                    where = self._names[code], first
                    findings.append(Finding(f"member_{flag}", "warning", message, remedy, *where))
        return findings

    def _forbidden_decisions(self) -> list[Finding]:
        return [
            Finding(
                "forbidden_decision",
                "warning",
                f"the methodology does not allow '{d.action}'",
                "It was applied as given. Withdraw it and restate if it was a mistake.",
                d.security_id,
                d.date,
                d.file,
                d.row,
            )
            for d in self._market.committee(self._rulebook.id).decisions
            if d.action in self._rulebook.rules_on(d.date).checks.forbidden_decisions
            and d.date <= self._calculation.state.day
        ]

    def _ended_calendars(self) -> list[Finding]:
        if not len(self._days):
            return []
        names, exchange = self._exchanges(self._codes, self._days)
        used = {names[place] for place in np.flatnonzero(np.bincount(exchange))}
        if self._rulebook.liquidity_months:  # a candidate's ADTV is divided by its sessions
            used |= set(names)
        findings = []
        for name in sorted((used | self._rulebook.calendars) - {""}):
            calendar = self._calendar(name)
            for day in (self._days[0].item(), self._days[-1].item()):
                if not calendar.knows(day):
                    edge = calendar.known[day > calendar.known[1]]
                    message = (
                        f"the calendar of {name} has its edge here; beyond it, weekdays are used"
                    )
                    remedy = "Add that year's closures to the holidays table."
                    findings.append(
                        Finding(
                            "calendar_ended", "warning", message, remedy, date=edge, column=name
                        )
                    )
        return findings
