"""Takes a vendor's adjustments out of a history, each once, and says what remains in it."""

import math
from dataclasses import replace

from index_pipeline.common.arrow import Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, ActionType
from index_pipeline.common.reference.iso_codes import major_unit, units_per_major
from index_pipeline.sources.vendors import unadjust
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    FINAL_EXITS,
    MOVES_BY,
    TERM_TOLERANCE,
    RecordedAction,
    VendorActions,
    ex_dates,
    is_near,
    split_ratios,
)
from index_pipeline.sources.vendors.files import history_remarks, spare_columns
from index_pipeline.sources.vendors.files.close_basis import (
    refuse_unknown_with_dividends,
    splits_adjusted_for,
)
from index_pipeline.sources.vendors.files.dividend_doubts import DividendCheck, PricePath
from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.unlisted_actions import implied_actions, warn_of_implied
from index_pipeline.sources.vendors.unadjust import ByDay, without_noise


def as_traded(
    security_id: str,
    history: PriceHistory,
    options: Options,
    stored: list[RecordedAction],
    close_before: ByDay | None = None,
) -> tuple[list[Row], list[Row]]:
    """Make the rows of prices and corporate_actions, with the vendor's adjustments undone.

    Actions are known from the file, from the splits that the user has stated, and from those that
    the folder has `stored` for the security. `close_before` is its close of the session before the
    first. What the user should know joins the history's remarks.
    """
    remarks = history.remarks
    stated = history.dividend_currencies.items()  # only now is that of the closes settled
    history.dividend_currencies = {day: code for day, code in stated if code != history.currency}
    recorded = [_in_quote_currency(action, history.currency) for action in stored]
    recorded_splits = split_ratios(recorded)
    given_splits = _given_splits(history, options)
    splits = given_splits | _further_splits(history, given_splits, recorded)
    undone_splits = splits_adjusted_for(history, splits, options)
    paid_days = [*(history.dividends or ()), *ex_dates(recorded, *CASH_PAYMENTS)]
    refuse_unknown_with_dividends(history, paid_days)

    undone_dividends = _dividends_in_closes(history, recorded, undone_splits)
    closes = unadjust.closes_before_dividends(history.closes, undone_dividends)
    closes = unadjust.closes_before_splits(closes, undone_splits)
    # Volumes and dividends may be adjusted for splits although the closes are not.
    in_volumes = in_dividends = undone_splits
    if PriceField.VOLUME in history.layout.split_adjusted and not undone_splits:
        in_volumes = _with_later_splits(history, splits)
    if history.dividends_are_split_adjusted and not history.basis.is_adjusted:
        in_dividends = _with_later_splits(history, splits)
    volumes = spare_columns.volumes_as_traded(history, closes, in_volumes)
    listed = unadjust.dividends_before_splits(history.dividends or {}, in_dividends)

    path = PricePath((close_before or {}) | closes, splits)
    dividends = DividendCheck(history, listed, path, recorded).to_record(options.repair)
    implied = implied_actions(history, path, [listed, dividends], recorded)
    warn_of_implied(implied, options.infer_actions, remarks)
    if options.infer_actions:
        inferred = VendorActions(
            ActionType.DIVIDEND, implied.dividends, None, {}, history.withdrawn
        )
        dividends |= inferred.to_record(recorded, remarks)
        given_splits |= implied.splits
        history.special_parts |= implied.special_parts
    chosen_splits = history.offered(ActionType.SPLIT, given_splits).to_record(recorded, remarks)
    history_remarks.on_odd_splits(chosen_splits, remarks)

    if closes:
        history_remarks.on_closes(history, splits, undone_splits, recorded_splits)
        history_remarks.on_dividends(history, len(undone_dividends), bool(paid_days))
        history_remarks.on_jumps(closes, splits, remarks)
    elif chosen_splits or dividends:
        history_remarks.on_actions_alone(history, bool(splits))
    new_splits = [day for day in chosen_splits if not is_near(day, recorded_splits)]
    history_remarks.on_earlier_dividends(new_splits, dividends, recorded, remarks)
    prices = [
        {"date": day, "security_id": security_id, "close": close, "volume": volumes.get(day)}
        for day, close in closes.items()
    ]
    actions = _action_rows(history, dividends, chosen_splits, stored) + _exit_rows(history, stored)
    common: Row = {"security_id": security_id, "ratio": None, "amount": None}
    return prices, [common | row for row in actions]


def _action_rows(
    history: PriceHistory,
    cash: ByDay,
    splits: ByDay,
    stored: list[RecordedAction],
) -> list[Row]:
    # The closes' currency is stated too where an amount would meet a row that names another.
    days = [action.ex_date for action in stored if action.currency not in (None, history.currency)]
    currencies = dict.fromkeys(days, history.currency) | history.dividend_currencies
    rows: list[Row] = []
    for day, total in cash.items():
        special = without_noise(total * history.special_parts.get(day, 0.0))
        ordinary = without_noise(total - special) if special else total
        paid = [
            each.amount or 0
            for each in stored
            if each.ex_date == day and each.type in CASH_PAYMENTS
        ]
        if special and paid and not math.isclose(sum(paid), ordinary, rel_tol=TERM_TOLERANCE):
            # The folder's dividend may be the whole payment, so the special part would count twice.
            history.remarks.doubt(
                f"{special:g} of the dividend of {day} is a special one, and the folder has only "
                "an ordinary dividend on that day. Correct corporate_actions.",
                day,
            )
            ordinary, special = total, 0.0
        currency = {"currency": currencies[day]} if currencies.get(day) else {}
        amounts = {ActionType.DIVIDEND: ordinary, ActionType.SPECIAL_DIVIDEND: special}
        rows += [
            {"ex_date": day, "type": t, "amount": x} | currency for t, x in amounts.items() if x
        ]
    return rows + [{"ex_date": d, "type": ActionType.SPLIT, "ratio": r} for d, r in splits.items()]


def _exit_rows(history: PriceHistory, stored: list[RecordedAction]) -> list[Row]:
    """Record the file's delisting, unless the folder knows of that exit, under any type."""
    if history.exit is None:
        return []
    day, price = history.exit
    known = [
        each
        for each in (*stored, *history.withdrawn)
        if each.type in FINAL_EXITS and abs(each.ex_date - day) <= MOVES_BY
    ]
    if not known:
        return [{"ex_date": day, "type": ActionType.DELISTING, "amount": price}]
    own = known[0]
    if own not in stored or (price is not None and not own.ratio and own.amount != price):
        at = "" if price is None else f" at {price:g}"
        history.remarks.doubt(
            f"the delisting of {day}{at} is not added: the folder has its {own}, on other terms.",
            history.last_day if history.closes else day,
        )
    return []


def _given_splits(history: PriceHistory, options: Options) -> ByDay:
    listed = {**(history.splits or {}), **options.splits}
    in_factors = history.splits_in_factors or {}
    return listed | {day: ratio for day, ratio in in_factors.items() if not is_near(day, listed)}


def _further_splits(history: PriceHistory, given: ByDay, recorded: list[RecordedAction]) -> ByDay:
    """Pick the folder's splits that the closes may be adjusted for, beside those that are given."""
    others = split_ratios(history.offered(ActionType.SPLIT, given).without_moved(recorded))
    # Whether the vendor knew of a split after the file's last day depends on the day of download.
    within = [day for day in others if history.spans(day) or not history.closes]
    return {day: others[day] for day in within if not is_near(day, given)}


def _with_later_splits(history: PriceHistory, splits: ByDay) -> ByDay:
    """Take the splits after the last close from the file's factors, which know them all."""
    if history.splits_in_factors is None or not history.closes:
        return splits
    last = history.last_day
    later = {day: ratio for day, ratio in splits.items() if day > last}
    unlisted_ratio = history.later_split_ratio / math.prod(later.values())
    if math.isclose(unlisted_ratio, 1, rel_tol=1e-3):
        return splits
    return splits | {max(later, default=last + ONE_DAY) + ONE_DAY: unlisted_ratio}


def _in_quote_currency(action: RecordedAction, currency: str | None) -> RecordedAction:
    """Blank the currency of an amount in the closes' own, after converting pounds or pence."""
    if not action.currency or not currency or action.amount is None:
        return action
    if major_unit(action.currency) != major_unit(currency):
        return action
    amount = action.amount * units_per_major(currency) / units_per_major(action.currency)
    return replace(action, amount=amount, currency=None)


def _dividends_in_closes(
    history: PriceHistory, recorded: list[RecordedAction], splits: ByDay
) -> ByDay:
    """Give the file's dividends, or else the folder's, per share of today as the closes are."""
    if history.basis is not CloseBasis.FULLY_ADJUSTED or not history.closes:
        return {}
    if history.dividends is not None:
        foreign = history.dividend_currencies
        dividends = {day: cash for day, cash in history.dividends.items() if day not in foreign}
    else:
        dividends, foreign = {}, {}
        for action in recorded:
            day = action.ex_date
            if action.type not in CASH_PAYMENTS or not action.amount or not history.spans(day):
                continue
            if action.currency:
                foreign[day] = action.currency
            else:
                shares = unadjust.new_per_old(splits, day - ONE_DAY)
                dividends[day] = dividends.get(day, 0.0) + action.amount / shares
    if foreign:
        listed = some_of(f"{currency} on {day}" for day, currency in foreign.items())
        history.remarks.warn(
            f"dividends in another currency than the closes cannot be taken out of them, and will "
            f"count twice: {listed}. Record them in the closes' currency and import "
            "again with --replace, or use a source with unadjusted closes."
        )
    return dividends
