"""Which of Yahoo's rows the folder lacks. What it already holds is never changed or repeated."""

from fractions import Fraction

import pandas as pd

from index_pipeline.reference.action_types import SPLITS
from index_pipeline.vendors.data_folder.existing_rows import Holding
from index_pipeline.vendors.online.retry import FetchError
from index_pipeline.vendors.online.yahoo import History
from index_pipeline.vendors.online.yahoo_symbols import exchange_of

# Each fetch asks again for the last days it has, to compare closes and to find late dividends.
OVERLAP = pd.Timedelta(days=14)
_TOLERANCE = 0.01
_SECURITY_TYPES = {"EQUITY": "common", "ETF": "etf"}
# What Yahoo's dividend or split may be recorded as by someone who knows better.
_CASH = ("dividend", "special_dividend")
_CAPITAL = ("split", "bonus", "rights", "spin_off")
# Around a split Yahoo's count may be the old one or the new, until the next quarterly report.
_DOUBT = (pd.Timedelta(days=21), pd.Timedelta(days=100))


def new_security(symbol: str, history: History) -> pd.DataFrame:
    if history.kind not in _SECURITY_TYPES:
        raise FetchError(f"Yahoo lists it as {history.kind}, which is neither a share nor an ETF.")
    exchange = exchange_of(symbol, history.exchange)
    if exchange is None:
        raise FetchError(
            f"Yahoo's exchange {history.exchange} has no known MIC. Add the listing to the "
            "securities table yourself, with its exchange, and fetch again."
        )
    row = {
        "name": history.name,
        "security_type": _SECURITY_TYPES[history.kind],
        "exchange": exchange.mic,
        "currency": history.currency,
        "country_listing": exchange.country,
        "listing_date": history.first_traded,
        "ticker": symbol,
    }
    return pd.DataFrame([row])


def require_same_listing(history: History, currency: str | None, closes: pd.Series) -> None:
    """Catches another company under the same symbol, pence for pounds, and a missed split."""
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
    for joint in (ratios.iloc[-5:], ratios.iloc[:5]):
        if abs(joint.median() - 1) > _TOLERANCE:
            raise FetchError(
                f"Yahoo's closes around {joint.index[-1].date()} are {joint.median():.4g} times "
                "the folder's. Either side may be adjusted for a split or dividend, or in another "
                "unit. Fetch again later, or correct the folder's closes."
            )


def new_prices(history: History, held: Holding) -> pd.DataFrame:
    return _dated(history.prices[~history.prices.index.isin(held.closes.index)], "date")


def new_actions(history: History, held: Holding) -> pd.DataFrame:
    def unless_recorded(rows: pd.DataFrame, types: tuple[str, ...]) -> pd.DataFrame:
        return rows[~rows.index.isin(held.actions.index[held.actions["type"].isin(types)])]

    dividends = unless_recorded(history.dividends.assign(type="dividend"), _CASH)
    splits = unless_recorded(history.splits.to_frame("ratio").assign(type="split"), _CAPITAL)
    return _dated(pd.concat([dividends, splits]), "ex_date")


def doubts(actions: pd.DataFrame) -> list[str]:
    """Notes on the new actions that someone should look up."""
    notes = []
    paid_on = set(actions.loc[actions["type"] == "dividend", "ex_date"])
    for day, ratio in actions.loc[actions["type"] == "split", ["ex_date", "ratio"]].to_numpy():
        split = f"the split of {day.date()}"
        if not (_is_simple(ratio) or _is_simple(1 / ratio)):  # no board would choose it
            notes.append(f"{split} has the ratio {ratio:g}, and may be a spin-off or rights issue")
        if day in paid_on:
            notes.append(f"{split} has a dividend on its day: check that it is per old share")
    return notes


def new_counts(counts: pd.Series, history: History, held: Holding) -> pd.DataFrame:
    recorded = held.actions.index[held.actions["type"].isin(SPLITS)]
    for day in [*history.splits.index, *recorded]:
        # The engine carries the count from before through the split, which is the safer figure.
        counts = counts[(counts.index < day - _DOUBT[0]) | (counts.index > day + _DOUBT[1])]
    known = held.fundamentals
    if known.empty:
        return _dated(counts[counts.diff() != 0].to_frame("shares_outstanding"), "date")
    earlier, later = counts[counts.index < known.index[0]], counts[counts.index > known.index[-1]]
    if not held.closes.empty:
        # A count that turns up late holds from the first new day, and so restates nothing.
        first_new = held.closes.index[-1] + pd.Timedelta(days=1)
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


def _is_simple(ratio: float) -> bool:
    return abs(float(Fraction(ratio).limit_denominator(20)) / ratio - 1) < 1e-5


def _dated(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.rename_axis(column).reset_index()
