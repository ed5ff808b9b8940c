"""Takes a vendor's adjustments out of a history, each once, and says what remains in it."""

import bisect
import datetime as dt
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from index_pipeline.reference.action_types import CASH_PAYMENTS, SPLITS, ActionType
from index_pipeline.vendors.data_folder.recorded_actions import (
    IMPORT_RULE,
    ActionMatch,
    RecordedAction,
    ex_dates,
)
from index_pipeline.vendors.files.grid import CloseBasis
from index_pipeline.vendors.files.price_history import PriceHistory
from index_pipeline.vendors.splits import closes_show_split, odd_split_note
from index_pipeline.vendors.unadjust import VendorQuote, undo_dividends, undo_splits

ByExDate = dict[dt.date, float]  # splits' ratios, or dividends' amounts

# A move within this factor of a hundredfold is taken for a change between pounds and pence.
_UNIT_JUMP_MARGIN = 1.4


@dataclass
class TradedHistory:
    """A history as it was traded, with the actions to record and the notes for the user."""

    quotes: list[VendorQuote] = field(default_factory=list)
    splits: ByExDate = field(default_factory=dict)
    dividends: ByExDate = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def as_traded(
    history: PriceHistory, stated: Mapping[dt.date, float], recorded: list[RecordedAction]
) -> TradedHistory:
    """Undo the vendor's adjustments for every action that is known.

    Actions are known from the file, from the splits that the user has `stated`, and from those
    that the folder has `recorded` for the security.
    """
    traded = TradedHistory()
    quotes = history.quotes
    first = quotes[0].date if quotes else dt.date.min
    last = quotes[-1].date if quotes else dt.date.max

    given_splits = {**(history.splits or {}), **stated}
    recorded_splits = _recorded_splits(recorded)
    # Whether the vendor knew of a split after the file's last day depends on the day of download.
    splits = given_splits | {
        day: ratio
        for day, ratio in recorded_splits.items()
        if first < day <= last and not IMPORT_RULE.is_near(day, given_splits)
    }
    splits_to_undo: ByExDate = {}
    if history.basis is not CloseBasis.AS_TRADED:
        splits_to_undo = _splits_adjusted_for(quotes, splits, traded)

    dividends = history.dividends or {}
    if history.basis is CloseBasis.FULLY_ADJUSTED and quotes:
        if history.dividends is None:
            dividends = _recorded_dividends(recorded, splits_to_undo, first, last)
        quotes = undo_dividends(quotes, dividends)
    traded.quotes = undo_splits(quotes, splits_to_undo)
    _choose_dividends(history.dividends or {}, splits_to_undo, recorded, traded)
    _choose_splits(given_splits, recorded, traded)

    if quotes:
        later_splits = [day for day in recorded_splits if day > last and day not in stated]
        traded.notes += _notes_on_undone_splits(splits_to_undo)
        traded.notes += _notes_on_adjustments(history, bool(splits), len(dividends))
        traded.notes += _notes_on_doubts(history, traded, splits, later_splits)
    else:
        traded.notes += _notes_on_actions_alone(history, traded, bool(splits))
    traded.notes += _notes_on_earlier_dividends(traded, recorded)
    return traded


def _recorded_splits(recorded: list[RecordedAction]) -> ByExDate:
    splits: ByExDate = {}
    for action in recorded:
        if action.type in SPLITS and action.ratio is not None:
            new_per_old = action.type.new_per_old(action.ratio)
            splits[action.ex_date] = splits.get(action.ex_date, 1.0) * new_per_old
    return splits


def _recorded_dividends(
    recorded: list[RecordedAction], splits: ByExDate, first: dt.date, last: dt.date
) -> ByExDate:
    """Sum the folder's cash payments per share of today, as the vendor's closes are."""
    dividends: ByExDate = {}
    for action in recorded:
        if action.type not in CASH_PAYMENTS or action.amount is None:
            continue
        day = action.ex_date
        if first < day <= last and not action.currency:
            shares = math.prod(ratio for ex_date, ratio in splits.items() if ex_date >= day)
            dividends[day] = dividends.get(day, 0.0) + action.amount / shares
    return dividends


def _splits_adjusted_for(
    quotes: list[VendorQuote], splits: ByExDate, traded: TradedHistory
) -> ByExDate:
    """Pick the splits that the closes do not show, since the vendor has adjusted for them."""
    days = [quote.date for quote in quotes]
    adjusted_for = {}
    for day, ratio in splits.items():
        after = bisect.bisect_left(days, day)
        has_both_sides = 0 < after < len(days)
        if has_both_sides and closes_show_split(
            _close(quotes[after - 1]), _close(quotes[after]), ratio
        ):
            traded.notes.append(f"the closes already show the split of {day}, and are kept.")
        else:
            adjusted_for[day] = ratio
    return adjusted_for


def _choose_dividends(
    listed: ByExDate,
    splits_to_undo: ByExDate,
    recorded: list[RecordedAction],
    traded: TradedHistory,
) -> None:
    payments = [VendorQuote(day, None, dividend=cash) for day, cash in listed.items()]
    for payment in undo_splits(payments, splits_to_undo):
        if IMPORT_RULE.match_dividend(payment.date, recorded) is ActionMatch.OTHER_ROW:
            traded.notes.append(_left_out_note(f"the dividend of {payment.date}"))
        elif payment.dividend:
            traded.dividends[payment.date] = payment.dividend


def _choose_splits(given: ByExDate, recorded: list[RecordedAction], traded: TradedHistory) -> None:
    for day, ratio in given.items():
        if IMPORT_RULE.match_split(day, recorded) is ActionMatch.OTHER_ROW:
            traded.notes.append(_left_out_note(f"the split of {day}"))
            continue
        traded.splits[day] = ratio
        note = odd_split_note(day, ratio)
        if note:
            traded.notes.append(note)


def _left_out_note(action: str) -> str:
    return (
        f"{action} is not added: corporate_actions has it already, under another type or on a "
        "day close by."
    )


def _notes_on_undone_splits(splits: ByExDate) -> list[str]:
    if not splits:
        return []
    listed = ", ".join(f"{ratio:g} on {day}" for day, ratio in sorted(splits.items()))
    return [f"the adjustment for splits is undone: {listed}."]


def _notes_on_adjustments(history: PriceHistory, has_splits: bool, dividends: int) -> list[str]:
    notes = []
    if history.basis is CloseBasis.UNKNOWN:
        notes.append(
            "the layout does not tell whether the closes are adjusted, so they are taken as they "
            "are. If they are adjusted, say so with --closes."
        )
    elif history.basis is not CloseBasis.AS_TRADED and history.splits is None and not has_splits:
        notes.append(
            "the closes are adjusted for splits, and the file lists none. Returns are right, but "
            "before a split, market caps and price weights are off by its ratio. Do not just add "
            "the split to corporate_actions: import again with --split DATE:RATIO --replace."
        )
    if history.basis is CloseBasis.FULLY_ADJUSTED and history.dividends is None:
        undone = f", of which the {dividends} in corporate_actions are undone" if dividends else ""
        notes.append(
            f"the closes are also adjusted for dividends{undone}. While dividends stay in the "
            "closes, the price variant is a total return, the net variant deducts no tax, and "
            "early market caps are too low. If you record them later, import again with "
            "--replace, or they count twice."
        )
    elif history.basis is CloseBasis.FULLY_ADJUSTED and dividends:
        notes.append(
            f"the adjustment for the file's {dividends} dividend(s) is undone. If there was a "
            "dividend or split between the file's last day and its download, all closes are "
            "still off by one factor."
        )
    elif history.dividends is None and not history.listing.is_index:
        notes.append(
            "the file lists no dividends: until corporate_actions has them, the gross and net "
            "variants equal the price variant."
        )
    return notes


def _notes_on_doubts(
    history: PriceHistory, traded: TradedHistory, splits: ByExDate, later_splits: list[dt.date]
) -> list[str]:
    notes = []
    jumps = [
        after.date
        for before, after in itertools.pairwise(traded.quotes)
        if _is_hundredfold(before, after) and after.date not in splits
    ]
    if jumps:
        notes.append(
            f"the close jumps a hundredfold on {', '.join(map(str, jumps[:5]))}: pounds and pence "
            "seem mixed. Correct these closes; until then, an index that holds it stops."
        )
    if later_splits and history.basis is not CloseBasis.AS_TRADED:
        notes.append(
            f"corporate_actions has a split on {min(later_splits)}, after the file's last day. If "
            "the file was downloaded after that, import it again with --split DATE:RATIO --replace."
        )
    return notes


def _notes_on_actions_alone(
    history: PriceHistory, traded: TradedHistory, has_splits: bool
) -> list[str]:
    notes = []
    if traded.splits or traded.dividends:
        notes.append(
            "the file has actions and no closes. If the folder's closes are adjusted for them, "
            "import the price file again with --replace, which undoes that."
        )
    if traded.dividends and history.splits is None and not has_splits:
        notes.append(
            "vendors adjust dividends for later splits, and no split is known. If there was one, "
            "import again with --replace and either the file of splits or --split DATE:RATIO."
        )
    return notes


def _notes_on_earlier_dividends(traded: TradedHistory, recorded: list[RecordedAction]) -> list[str]:
    # Their rows do not tell whether they came from a vendor or were typed in as paid.
    recorded_splits = _recorded_splits(recorded)
    new_splits = [day for day in traded.splits if not IMPORT_RULE.is_near(day, recorded_splits)]
    last_new_split = max(new_splits, default=dt.date.min)
    earlier = [
        day
        for day in ex_dates(recorded, ActionType.DIVIDEND)
        if day < last_new_split and day not in traded.dividends
    ]
    if not earlier:
        return []
    return [
        f"the folder has {len(earlier)} dividend(s) from before the split of {last_new_split}, "
        "which are left as they are. If a vendor adjusted them for it, as Yahoo does, import their "
        "file again with --replace, or they are off by its ratio."
    ]


def _is_hundredfold(before: VendorQuote, after: VendorQuote) -> bool:
    move = abs(math.log(_close(before) / _close(after)))
    return abs(move - math.log(100)) < math.log(_UNIT_JUMP_MARGIN)


def _close(quote: VendorQuote) -> float:
    return quote.close or 1.0
