"""Tells the user which adjustments were taken out of a history, and which are still in it."""

import datetime as dt
import itertools
import math

from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction, ex_dates
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.splits import is_odd_ratio, is_visible_split
from index_pipeline.sources.vendors.unadjust import ByDay, new_per_old

_UNITS = {100: "hundredfold", 1000: "thousandfold"}  # pence and cents; Kuwait's fils
# A move within this factor of a unit is taken for a change between the two.
_UNIT_JUMP_MARGIN = 1.4


def on_closes(
    history: PriceHistory, splits: ByDay, undone_splits: ByDay, recorded_splits: ByDay
) -> None:
    """Say what is known of the splits in the closes."""
    remarks = history.remarks
    if undone_splits:
        listed = ", ".join(f"{ratio:g} on {day}" for day, ratio in sorted(undone_splits.items()))
        remarks.note(f"the adjustment for splits is undone: {listed}.")
    knows_splits = bool(splits) or history.lists_splits
    if history.listing.is_index:
        return
    if history.basis is CloseBasis.UNKNOWN:
        remarks.warn(
            "the layout does not tell whether the closes are adjusted, so they are taken as they "
            "are. If they are adjusted, an action in corporate_actions counts twice. Are they? Say "
            "so with --closes as-traded, split-adjusted or adjusted."
        )
    elif history.basis is CloseBasis.AS_TRADED and not knows_splits:
        remarks.note(
            "the closes are as traded, and the file lists no splits. Any split or bonus issue "
            "must be in corporate_actions, or it counts as a loss."
        )
    elif not knows_splits:
        remarks.note(
            "the closes are adjusted for splits, and the file lists none. Returns are right, but "
            "before a split, market caps and price weights are off by its ratio. Do not just add "
            "the split to corporate_actions: import again with --split DATE:RATIO --replace."
        )
    later = [day for day in recorded_splits if day not in splits and day > history.last_day]
    may_be_adjusted = history.basis is not CloseBasis.AS_TRADED or (
        history.dividends_are_split_adjusted and history.splits_in_factors is None
    )
    if later and may_be_adjusted:
        remarks.warn(
            f"corporate_actions has a split on {min(later)}, after the file's last day. If the "
            "file was downloaded after that, import it again with --split DATE:RATIO --replace."
        )


def on_dividends(history: PriceHistory, undone: int, are_any_known: bool) -> None:
    """Say what is known of the dividends in the closes."""
    if history.listing.is_index:
        return
    if history.basis is CloseBasis.FULLY_ADJUSTED and history.dividends is None:
        part = f", of which the {undone} in corporate_actions are undone" if undone else ""
        history.remarks.warn(
            f"the closes are also adjusted for dividends{part}. While dividends stay in the "
            "closes, the price variant is a total return, the net variant deducts no tax, and "
            "early market caps are too low. If you record them later, import again with "
            "--replace, or they count twice."
        )
    elif undone:
        history.remarks.note(
            f"the adjustment for the file's {undone} dividend(s) is undone. If there was a "
            "dividend or split between the file's last day and its download, all closes are "
            "still off by one factor."
        )
    elif history.dividends is None and not history.steps and not are_any_known:
        history.remarks.note(
            "the file lists no dividends: until corporate_actions has them, the gross and net "
            "variants equal the price variant."
        )


def on_jumps(closes: ByDay, splits: ByDay, remarks: Remarks) -> None:
    """Warn of closes that change between pounds and pence, or are adjusted for a split in part."""
    moves = {
        day: closes[before] / closes[day] / new_per_old(splits, before, day)
        for before, day in itertools.pairwise(closes)
    }
    on_unit_jumps(moves, remarks)
    for ex_date, ratio in sorted(splits.items()):
        size = abs(math.log(ratio))
        jumps = [day for day, move in moves.items() if abs(abs(math.log(move)) - size) < size / 4]
        if jumps and is_visible_split(ratio):
            remarks.doubt(
                f"apart from the split of {ex_date}, the close still jumps by about its ratio "
                f"on {some_of(jumps)}. The split may be misdated, or the vendor may have adjusted "
                "only some of the closes. Check them.",
                ex_date,
                *jumps,
            )


def on_unit_jumps(moves: ByDay, remarks: Remarks, where: str = "on") -> None:
    """Warn of the ratios between two closes that are those of two units."""
    for unit, size_in_words in _UNITS.items():
        if jumps := [day for day, move in moves.items() if is_jump_by(move, unit)]:
            remarks.doubt(
                f"the close jumps a {size_in_words} {where} {some_of(jumps)}: units such as pounds "
                "and pence seem mixed. Correct these closes; until then, an index that holds it "
                "stops.",
                *jumps,
            )


def is_jump_by(ratio: float, unit: int) -> bool:
    """Tell whether two closes in this ratio may be one price in two units, either way round."""
    return unit / _UNIT_JUMP_MARGIN < max(ratio, 1 / ratio) < unit * _UNIT_JUMP_MARGIN


def on_odd_splits(splits: ByDay, remarks: Remarks) -> None:
    """Warn of the ratios that no board would choose."""
    for day, ratio in splits.items():
        if is_odd_ratio(ratio):
            remarks.doubt(
                f"the split of {day} has the ratio {ratio:g}, and may be a spin-off or rights "
                "issue. If so, correct its row in corporate_actions, or share counts will be off "
                "by that ratio.",
                day,
            )


def on_actions_alone(history: PriceHistory, has_splits: bool) -> None:
    """Say what a file of actions means for closes that were imported without it."""
    history.remarks.note(
        "the file has actions and no closes. If the folder's closes are adjusted for them, "
        "import the price file again with --replace, which undoes that."
    )
    if history.dividends and history.basis is CloseBasis.UNKNOWN:
        history.remarks.warn(
            "the layout does not tell whether the dividends are adjusted for later splits, so they "
            "are taken as they are. Say so with --closes as-traded or split-adjusted."
        )
    elif history.dividends and history.splits is None and not has_splits:
        history.remarks.note(
            "vendors adjust dividends for later splits, and no split is known. If there was one, "
            "import again with --replace and either the file of splits or --split DATE:RATIO."
        )


def on_earlier_dividends(
    new_splits: list[dt.date], imported: ByDay, recorded: list[RecordedAction], remarks: Remarks
) -> None:
    """Warn of the folder's dividends from before a split that it did not know."""
    # Their rows do not tell whether they came from a vendor or were typed in as paid.
    last_new_split = max(new_splits, default=dt.date.min)
    earlier = [
        day
        for day in ex_dates(recorded, ActionType.DIVIDEND)
        if day < last_new_split and day not in imported
    ]
    if earlier:
        remarks.warn(
            f"the folder has {len(earlier)} dividend(s) from before the split of {last_new_split}, "
            "which are left as they are. If a vendor adjusted them for it, as Yahoo does, import "
            "their file again with --replace, or they are off by its ratio."
        )
