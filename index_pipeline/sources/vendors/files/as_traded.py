"""Takes a vendor's adjustments out of a history, each once, and says what remains in it."""

import datetime as dt
import math
from dataclasses import dataclass, field, replace

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS, ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, units_per_major
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    RecordedAction,
    VendorActions,
    ex_dates,
    is_near,
)
from index_pipeline.sources.vendors.files import dividend_doubts, history_remarks
from index_pipeline.sources.vendors.files.close_basis import (
    refuse_unknown_with_dividends,
    splits_adjusted_for,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.new_actions import (
    actions_to_record,
    moved_rows,
    vendor_actions,
)
from index_pipeline.sources.vendors.files.price_history import ByExDate, PriceHistory
from index_pipeline.sources.vendors.files.remarks import Remarks, some_of
from index_pipeline.sources.vendors.files.unlisted_actions import implied_actions, warn_of_implied
from index_pipeline.sources.vendors.unadjust import VendorQuote, undo_dividends, undo_splits


@dataclass
class TradedHistory:
    """A history as it was traded, with the actions to record and the remarks for the user."""

    quotes: list[VendorQuote] = field(default_factory=list)
    splits: ByExDate = field(default_factory=dict)
    dividends: ByExDate = field(default_factory=dict)
    dividend_currencies: dict[dt.date, str] = field(default_factory=dict)  # those to state
    remarks: Remarks = field(default_factory=Remarks)


def as_traded(
    history: PriceHistory, options: Options, recorded: list[RecordedAction], currency: str | None
) -> TradedHistory:
    """Undo the vendor's adjustments for every action that is known.

    Actions are known from the file, from the splits that the user has stated, and from those that
    the folder has `recorded` for the security. `currency` is that of the closes.
    """
    traded = TradedHistory(dividend_currencies=_currencies_to_state(history, recorded, currency))
    remarks = traded.remarks
    recorded = [_in_quote_currency(action, currency) for action in recorded]
    recorded_splits = _recorded_splits(recorded)
    given_splits = _given_splits(history, options)
    splits = given_splits | _further_splits(history, given_splits, recorded)
    undone_splits = splits_adjusted_for(history, splits, options.splits, remarks)
    paid_days = [*(history.dividends or ()), *ex_dates(recorded, *CASH_PAYMENTS)]
    refuse_unknown_with_dividends(history, paid_days)

    undone_dividends: ByExDate = {}
    if history.basis is CloseBasis.FULLY_ADJUSTED and history.quotes:
        undone_dividends = history.dividends or {}
        if history.dividends is None:
            undone_dividends = _recorded_dividends(history, recorded, undone_splits, remarks)
    traded.quotes = undo_splits(undo_dividends(history.quotes, undone_dividends), undone_splits)
    if history.volumes_are_split_adjusted and not undone_splits:
        traded.quotes = _with_traded_volumes(traded.quotes, _with_later_splits(history, splits))

    path = dividend_doubts.price_path(traded.quotes, splits)
    listed = _dividends_as_paid(history, splits, undone_splits)
    dividends = _dividends_to_record(history, listed, path, recorded, currency, options, remarks)
    implied = implied_actions(history, path, [listed, dividends], recorded)
    warn_of_implied(implied, options.infer_actions, remarks)
    if options.infer_actions:
        inferred = VendorActions(ActionType.DIVIDEND, implied.dividends, period=None)
        dividends |= actions_to_record(inferred, recorded, remarks)
        given_splits |= implied.splits
    traded.dividends = dividends
    offered = vendor_actions(history, ActionType.SPLIT, given_splits)
    traded.splits = actions_to_record(offered, recorded, remarks)
    history_remarks.on_odd_splits(traded.splits, remarks)

    if history.quotes:
        later = [day for day in recorded_splits if day not in splits]
        history_remarks.on_closes(history, splits, undone_splits, later, remarks)
        history_remarks.on_dividends(history, len(undone_dividends), bool(paid_days), remarks)
        history_remarks.on_jumps(traded.quotes, splits, remarks)
    elif traded.splits or traded.dividends:
        history_remarks.on_actions_alone(history, bool(splits), remarks)
    new_splits = [day for day in traded.splits if not is_near(day, recorded_splits)]
    history_remarks.on_earlier_dividends(new_splits, traded.dividends, recorded, remarks)
    return traded


def _is_in_period(history: PriceHistory, ex_date: dt.date) -> bool:
    """Tell whether an action falls between the file's closes. Without closes, any action does."""
    return not history.quotes or history.quotes[0].date < ex_date <= history.quotes[-1].date


def _given_splits(history: PriceHistory, options: Options) -> ByExDate:
    listed = {**(history.splits or {}), **options.splits}
    in_factors = history.splits_in_factors or {}
    return listed | {day: ratio for day, ratio in in_factors.items() if not is_near(day, listed)}


def _further_splits(
    history: PriceHistory, given: ByExDate, recorded: list[RecordedAction]
) -> ByExDate:
    """Pick the folder's splits that the closes may be adjusted for, beside those that are given."""
    moved = moved_rows(vendor_actions(history, ActionType.SPLIT, given), recorded)
    others = _recorded_splits([action for action in recorded if action not in moved])
    # Whether the vendor knew of a split after the file's last day depends on the day of download.
    return {
        day: ratio
        for day, ratio in others.items()
        if _is_in_period(history, day) and not is_near(day, given)
    }


def _with_later_splits(history: PriceHistory, splits: ByExDate) -> ByExDate:
    """Take the splits after the last close from the file's factors, which know them all."""
    if history.splits_in_factors is None or not history.quotes:
        return splits
    last = history.quotes[-1].date
    later = {day: ratio for day, ratio in splits.items() if day > last}
    unlisted_ratio = history.later_split_ratio / math.prod(later.values())
    if math.isclose(unlisted_ratio, 1, rel_tol=1e-3):
        return splits
    return splits | {max(later, default=last + ONE_DAY) + ONE_DAY: unlisted_ratio}


def _with_traded_volumes(quotes: list[VendorQuote], splits: ByExDate) -> list[VendorQuote]:
    restored = undo_splits(quotes, splits)
    return [replace(old, volume=new.volume) for old, new in zip(quotes, restored, strict=True)]


def _currencies_to_state(
    history: PriceHistory, recorded: list[RecordedAction], currency: str | None
) -> dict[dt.date, str]:
    """The closes' currency is stated too where an amount would meet a row that names another."""
    days = [action.ex_date for action in recorded if action.currency not in (None, currency)]
    return (dict.fromkeys(days, currency) if currency else {}) | history.dividend_currencies


def _in_quote_currency(action: RecordedAction, currency: str | None) -> RecordedAction:
    """Blank the currency of an amount in the closes' own, after converting pounds or pence."""
    if not action.currency or not currency or action.amount is None:
        return action
    if MINOR_UNITS.get(action.currency, action.currency) != MINOR_UNITS.get(currency, currency):
        return action
    amount = action.amount * units_per_major(currency) / units_per_major(action.currency)
    return replace(action, amount=amount, currency=None)


def _recorded_splits(recorded: list[RecordedAction]) -> ByExDate:
    splits: ByExDate = {}
    for action in recorded:
        if action.type in SPLITS and action.ratio is not None:
            new_per_old = action.type.new_per_old(action.ratio)
            splits[action.ex_date] = splits.get(action.ex_date, 1.0) * new_per_old
    return splits


def _recorded_dividends(
    history: PriceHistory, recorded: list[RecordedAction], splits: ByExDate, remarks: Remarks
) -> ByExDate:
    """Sum the folder's cash payments per share of today, as the vendor's closes are."""
    dividends: ByExDate = {}
    foreign = []
    for action in recorded:
        day = action.ex_date
        if action.type not in CASH_PAYMENTS or not action.amount or not _is_in_period(history, day):
            continue
        if action.currency:
            foreign.append(f"{action.currency} on {day}")
            continue
        shares = math.prod(ratio for ex_date, ratio in splits.items() if ex_date >= day)
        dividends[day] = dividends.get(day, 0.0) + action.amount / shares
    if foreign:
        remarks.warn(
            f"dividends in another currency than the closes cannot be taken out of them, and will "
            f"count twice: {some_of(foreign)}. Record them in the closes' currency and import "
            "again with --replace, or use a source with unadjusted closes."
        )
    return dividends


def _dividends_as_paid(
    history: PriceHistory, splits: ByExDate, undone_splits: ByExDate
) -> ByExDate:
    """Put the file's dividends on the share count of their day."""
    adjusted_for = undone_splits
    closes_are_adjusted = history.basis in (CloseBasis.SPLIT_ADJUSTED, CloseBasis.FULLY_ADJUSTED)
    if history.dividends_are_split_adjusted and not closes_are_adjusted:
        adjusted_for = _with_later_splits(history, splits)
    payments = [
        VendorQuote(day, None, dividend=cash) for day, cash in (history.dividends or {}).items()
    ]
    return {
        payment.date: payment.dividend
        for payment in undo_splits(payments, adjusted_for)
        if payment.dividend
    }


def _dividends_to_record(
    history: PriceHistory,
    listed: ByExDate,
    path: dividend_doubts.PricePath,
    recorded: list[RecordedAction],
    currency: str | None,
    options: Options,
    remarks: Remarks,
) -> ByExDate:
    """Leave out those that the folder has in another form, and check the rest against the price."""
    foreign = {day: cash for day, cash in listed.items() if day in history.dividend_currencies}
    own = {day: cash for day, cash in listed.items() if day not in foreign}
    was_split_adjusted = history.dividends_are_split_adjusted or any(
        cash != (history.dividends or {})[day] for day, cash in own.items()
    )
    exchange = history.listing.exchange
    has_minor_unit = currency in MINOR_UNITS or bool(exchange and exchange.currency in MINOR_UNITS)
    own = dividend_doubts.settle_split_days(own, path, was_split_adjusted, remarks)
    for day in sorted(foreign.keys() & path.splits.keys()):
        remarks.doubt(
            f"the dividend of {day} falls on a split's day, and is taken as {foreign[day]:g} per "
            "old share. Check it against the company's announcement.",
            day,
        )
    offered = own | foreign
    chosen = actions_to_record(
        vendor_actions(history, ActionType.DIVIDEND, offered), recorded, remarks
    )
    own = {day: cash for day, cash in chosen.items() if day not in foreign}
    own, told = dividend_doubts.repair_units(own, path, has_minor_unit, options.repair, remarks)
    dividend_doubts.warn_of_units(own, told, path, recorded, currency, remarks)
    recorded_days = ex_dates(recorded, *CASH_PAYMENTS)
    # One that is left out may have a copy too.
    single = dividend_doubts.without_repeats(offered | own, foreign, path, recorded_days, remarks)
    return {day: cash for day, cash in single.items() if day in chosen}
