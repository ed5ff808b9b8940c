"""Which of Yahoo's rows the folder lacks. What it already holds is never changed or repeated."""

import pandas as pd

from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.sources.vendors.data_folder.recorded_actions import ex_dates
from index_pipeline.sources.vendors.online.corrections import OVERLAP
from index_pipeline.sources.vendors.online.folder_snapshot import SecurityRows
from index_pipeline.sources.vendors.online.retry import FetchError
from index_pipeline.sources.vendors.online.yahoo import YahooHistory
from index_pipeline.sources.vendors.splits import odd_split_note
from index_pipeline.sources.vendors.symbols import exchange_of_yahoo_symbol

_CLOSE_TOLERANCE = 0.01
_SECURITY_TYPES = {"EQUITY": SecurityType.COMMON, "ETF": SecurityType.ETF}
# Around a split Yahoo's count may be the old one or the new, until the next quarterly report.
_DOUBT_BEFORE_SPLIT = pd.Timedelta(days=21)
_DOUBT_AFTER_SPLIT = pd.Timedelta(days=100)


def new_security(symbol: str, history: YahooHistory) -> pd.DataFrame:
    """Make the row of the securities table for a symbol that the folder does not list."""
    if history.instrument_type not in _SECURITY_TYPES:
        raise FetchError(
            f"Yahoo lists it as {history.instrument_type}, which is neither a share nor an ETF."
        )
    exchange = exchange_of_yahoo_symbol(symbol, history.exchange)
    if exchange is None:
        raise FetchError(
            f"Yahoo's exchange {history.exchange} has no known MIC. Add the listing to the "
            "securities table yourself, with its exchange, and fetch again."
        )
    row = {
        "name": history.name,
        "security_type": _SECURITY_TYPES[history.instrument_type],
        "exchange": exchange.mic,
        "currency": history.currency,
        "country_listing": exchange.country,
        "listing_date": history.first_traded,
        "ticker": symbol,
    }
    return pd.DataFrame([row])


def require_same_listing(history: YahooHistory, currency: str | None, closes: pd.Series) -> None:
    """Refuse a history that does not continue the folder's closes.

    This catches another company under the same symbol, pence for pounds, and a missed split.
    """
    if currency and currency != history.currency:
        raise FetchError(
            f"Yahoo quotes it in {history.currency}, but the securities table says {currency}. "
            "Correct its currency, or its ticker if that names another listing."
        )
    if closes.empty:
        return
    ratios = (history.prices["close"] / closes).dropna()
    if ratios.empty:
        raise FetchError(
            f"Yahoo has none of the folder's closes up to {closes.index[-1].date()}, so its symbol "
            "may now be another company's. Correct the ticker, or record the exit."
        )
    # A median lets single revised closes pass. Both ends are joined to, so both have to agree.
    for end in (ratios.iloc[-5:], ratios.iloc[:5]):
        if abs(end.median() - 1) > _CLOSE_TOLERANCE:
            raise FetchError(
                f"Yahoo's closes around {end.index[-1].date()} are {end.median():.4g} times "
                "the folder's. Either side may be adjusted for a split or dividend, or in another "
                "unit. Fetch again later, or correct the folder's closes."
            )


def new_prices(history: YahooHistory, stored: SecurityRows) -> pd.DataFrame:
    """Pick the days for which the folder has no close."""
    return _dated(history.prices[~history.prices.index.isin(stored.closes.index)], "date")


def new_actions(
    history: YahooHistory, dividend_days: list[pd.Timestamp], split_days: list[pd.Timestamp]
) -> pd.DataFrame:
    """Make the rows of corporate_actions for the dividends and the splits of these days."""
    dividends = history.dividends.loc[dividend_days].assign(type=ActionType.DIVIDEND)
    splits = history.splits.loc[split_days].to_frame("ratio").assign(type=ActionType.SPLIT)
    return _dated(pd.concat([dividends, splits]), "ex_date")


def notes_on_splits(actions: pd.DataFrame) -> list[str]:
    """Point out the new splits that someone should look up."""
    notes = []
    amounts = actions[actions["type"] == ActionType.DIVIDEND].set_index("ex_date")["amount"]
    splits = actions[actions["type"] == ActionType.SPLIT]
    for day, ratio in zip(splits["ex_date"], splits["ratio"], strict=True):
        note = odd_split_note(day.date(), ratio)
        if note:
            notes.append(note)
        if day in amounts:
            notes.append(
                f"the split of {day.date()} has a dividend on its day, which is taken as "
                f"{amounts[day]:g} per share before the split. Check that in corporate_actions."
            )
    return notes


def new_share_counts(
    counts: pd.Series, history: YahooHistory, stored: SecurityRows
) -> pd.DataFrame:
    """Pick the changes of the share count from before and after the folder's fundamentals."""
    recorded_splits = map(pd.Timestamp, ex_dates(stored.actions, *SPLITS))
    for day in [*history.splits.index, *recorded_splits]:
        # The engine carries the count from before through the split, which is the safer figure.
        well_before = counts.index < day - _DOUBT_BEFORE_SPLIT
        well_after = counts.index > day + _DOUBT_AFTER_SPLIT
        counts = counts[well_before | well_after]
    known = stored.fundamentals
    if known.empty:
        return _dated(counts[counts.diff() != 0].to_frame("shares_outstanding"), "date")
    earlier = counts[counts.index < known.index[0]]
    later = counts[counts.index > known.index[-1]]
    if not stored.closes.empty:
        # A count that turns up late holds from the first new day, and so restates nothing.
        first_new = stored.closes.index[-1] + pd.Timedelta(days=1)
        later = later[later.index >= first_new - OVERLAP]
        later = later.groupby(later.index.where(later.index > first_new, first_new)).last()
    latest = known.iloc[-1].dropna()
    later = later[later != later.shift(fill_value=latest.get("shares_outstanding", 0))]
    # The latest row replaces those before it, so it has to repeat their free float and the like.
    carried = latest.drop(["security_id", "shares_outstanding"], errors="ignore").to_dict()
    parts = [
        earlier[earlier.diff() != 0].to_frame("shares_outstanding"),
        later.to_frame("shares_outstanding").assign(**carried),
    ]
    return _dated(pd.concat(parts), "date")


def _dated(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.rename_axis(column).reset_index()
