"""Compares Yahoo's answer with what the folder holds for the same days.

Yahoo corrects closes and amounts, and moves ex-dates, days after it first gave them. A stored row
may be the user's own and may be published already, so it is never changed: each difference gets a
note, and an event that the folder has in another form is not added again.
"""

import datetime as dt
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from index_pipeline.common.reference.action_types import CASH_PAYMENTS, ActionType
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    EX_DATES_DIFFER_BY,
    LISTED_AS_SPLIT,
    RecordedAction,
)
from index_pipeline.sources.vendors.online.folder_snapshot import SecurityRows
from index_pipeline.sources.vendors.online.yahoo import YahooHistory

# Each fetch asks again for the last days it has, to compare closes and to find late dividends.
OVERLAP = pd.Timedelta(days=14)
_CLOSE_ROUNDING = 1e-4
_TERM_ROUNDING = 1e-3
_CLOSES_SHOWN = 3


@dataclass
class Comparison:
    """The days of Yahoo's dividends or splits that are new, and notes on the others."""

    new_days: list[pd.Timestamp] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def notes_on_closes(history: YahooHistory, stored: SecurityRows) -> list[str]:
    """Point out the days on which Yahoo's close is not the folder's, the largest gaps first."""
    closes = history.prices["close"]
    gaps = (closes / stored.closes - 1).abs().dropna()
    days = gaps[gaps > _CLOSE_ROUNDING].sort_values(ascending=False, kind="stable").index
    if days.empty:
        return []
    listed = "; ".join(
        f"{closes[day]:.7g} on {day.date()}, where the folder has {stored.closes[day]:.7g}"
        for day in days[:_CLOSES_SHOWN]
    )
    if len(days) > _CLOSES_SHOWN:
        listed += f"; and differs on {len(days) - _CLOSES_SHOWN} more day(s)"
    return [f"Yahoo's close is {listed}. The folder's is kept: correct it if Yahoo is right."]


def compare_dividends(history: YahooHistory, stored: SecurityRows) -> Comparison:
    """Tell Yahoo's new dividends from those that the folder has, under any type or a day nearby."""
    found = Comparison()
    listed = {day.date() for day in history.dividends.index}
    payments = [action for action in stored.actions if action.type in CASH_PAYMENTS]
    unlisted = _unlisted(payments, listed, history)
    spin_offs = [action for action in stored.actions if action.type is ActionType.SPIN_OFF]
    for day, amount, currency in history.dividends[["amount", "currency"]].itertuples():
        words = f"Yahoo's dividend of {amount:g} on {day.date()}"
        same_day = [action for action in payments if action.ex_date == day.date()]
        if same_day:
            paid_in = currency if pd.notna(currency) else history.currency
            recorded = sum(action.amount or 0 for action in same_day)
            is_comparable = all((each.currency or history.currency) == paid_in for each in same_day)
            if is_comparable and not math.isclose(amount, recorded, rel_tol=_TERM_ROUNDING):
                found.notes.append(_differs(words, recorded))
        elif any(action.ex_date == day.date() for action in spin_offs):
            found.notes.append(
                f"{words} is not added, since it may be the value of that day's spin-off. If cash "
                "was paid as well, add it to corporate_actions."
            )
        else:
            _add_unless_moved(found, day, words, unlisted)
    found.notes += _withdrawn(unlisted, ActionType.DIVIDEND, listed, history)
    return found


def compare_splits(history: YahooHistory, stored: SecurityRows) -> Comparison:
    """Tell Yahoo's new splits from those that the folder has, under any type or a day nearby."""
    found = Comparison()
    listed = {day.date() for day in history.splits.index}
    changes = [action for action in stored.actions if action.type in LISTED_AS_SPLIT]
    unlisted = _unlisted(changes, listed, history)
    for day, ratio in history.splits.items():
        words = f"Yahoo's split of {ratio:g} on {day.date()}"
        same_day = [action for action in changes if action.ex_date == day.date()]
        if not same_day:
            _add_unless_moved(found, day, words, unlisted)
        elif all(action.type.definition.new_per_old for action in same_day):
            recorded = math.prod(each.type.new_per_old(each.ratio or 1) for each in same_day)
            if not math.isclose(ratio, recorded, rel_tol=_TERM_ROUNDING):
                found.notes.append(_differs(words, recorded))
    found.notes += _withdrawn(unlisted, ActionType.SPLIT, listed, history)
    return found


def _unlisted(
    recorded: Sequence[RecordedAction], listed: Collection[dt.date], history: YahooHistory
) -> list[RecordedAction]:
    """The recorded actions that Yahoo's answer does not confirm, leaving out those still to come.

    Those from before the answer's first day are among them. Otherwise an action that Yahoo has
    moved would be added as soon as its old day had dropped out of the overlap.
    """
    latest = max([*listed, *history.prices.index.date], default=dt.date.min) + EX_DATES_DIFFER_BY
    return [each for each in recorded if each.ex_date not in listed and each.ex_date <= latest]


def _add_unless_moved(
    found: Comparison, day: pd.Timestamp, words: str, unlisted: Sequence[RecordedAction]
) -> None:
    near = [action for action in unlisted if abs(action.ex_date - day.date()) <= OVERLAP]
    if not near:
        found.new_days.append(day)
        return
    found.notes.append(
        f"{words} is not added, since it may be the folder's {near[0].type} of {near[0].ex_date} "
        "under another date. Correct that row's ex_date, or add a row if there were two."
    )


def _withdrawn(
    unlisted: Sequence[RecordedAction],
    action_type: ActionType,
    listed: Collection[dt.date],
    history: YahooHistory,
) -> list[str]:
    """Notes on the recorded actions that Yahoo has neither on their day nor near it."""
    days = history.prices.index.date
    return [
        f"Yahoo does not list the folder's {action.type} of {action.ex_date}. Check that it took "
        "place."
        for action in unlisted
        if action.type is action_type
        and len(days)
        and days[0] < action.ex_date <= days[-1]
        and all(abs(action.ex_date - day) > OVERLAP for day in listed)
    ]


def _differs(words: str, recorded: float) -> str:
    return f"{words} is {recorded:g} in the folder. That is kept: correct it if Yahoo is right."
