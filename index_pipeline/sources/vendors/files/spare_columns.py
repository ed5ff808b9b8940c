"""Holds the columns that are not imported against those that are.

A difference gives the action or the unit that explains it, or else a doubt with its days.
"""

import datetime as dt
import math
import statistics

from index_pipeline.common.arrow import Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.iso_codes import major_unit, units_per_major
from index_pipeline.sources.vendors import unadjust
from index_pipeline.sources.vendors.data_folder.stored_rows import StoredRows
from index_pipeline.sources.vendors.files.adjustment_steps import (
    READINGS,
    AdjustmentStep,
    adjusted_steps,
    daily_steps,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid
from index_pipeline.sources.vendors.files.price_rows import PriceSeries
from index_pipeline.sources.vendors.files.trading_days import may_skip_a_session
from index_pipeline.sources.vendors.splits import is_visible_split
from index_pipeline.sources.vendors.unadjust import ByDay

OF_TRADING = (PriceField.TRADED_VALUE, PriceField.HIGH, PriceField.LOW)  # checked together

# So many steps, on over a third of the days, are no actions.
_FEWEST_MISFITS = 3
_USUAL_RANGE = 1.25  # of a day's prices around its close, where the file has no high and low
_OUTSIDE_RANGE = 1.02  # blocks and auctions may be traded a little outside it
_LOT = 100
_DAYS_COMPARED = 20


def hold_against_closes(
    history: PriceHistory, prices: PriceGrid, series: PriceSeries, days: list[Row]
) -> None:
    """Find the days on which other columns step against the closes, and keep the traded values."""
    if column := series.columns.get(PriceField.TRADED_VALUE):
        history.traded_currency = prices.fields[column].currency
        history.average_prices = {
            row["date"]: _average_price(row)
            for row in days
            if all((row.get(name) or 0) > 0 for name in ("close", "volume", "traded_value"))
        }
    history.previous_close = days[0].get(PriceField.PREVIOUS_CLOSE) if days else None
    steps: dict[dt.date, AdjustmentStep] = {}
    whole = adjusted_steps(days)
    usual = history.exchange.currency if history.exchange else None
    is_converted = series.currency and major_unit(series.currency) != major_unit(usual)
    for source in [each for each in READINGS if each in series.columns]:
        compared = daily_steps(days, source)
        odd = [step for step in compared if not step.is_about(1.0)]
        if not compared and len(days) > 1:
            del series.columns[source]  # so that it is named as passed over
        elif len(odd) >= max(1 if is_converted else _FEWEST_MISFITS, len(compared) / 3):
            header = series.download.cell(prices.header, series.columns[source])
            _doubt_currency(history, header, [step.day for step in odd], series)
        elif source is PriceField.TOTAL_RETURN:
            whole += odd
        else:
            steps = {step.day: step for step in odd} | steps
    # A step that the price's own return has too is no ordinary dividend, so that one tells more.
    for step in whole:
        if step.day not in steps or not step.is_about(steps[step.day].ratio, steps[step.day].noise):
            steps[step.day] = step
    history.steps = [steps[day] for day in sorted(steps)]


def _average_price(row: Row) -> tuple[float, float, float]:
    close = row["close"]
    low = min(row.get(PriceField.LOW) or close / _USUAL_RANGE, close)
    high = max(row.get(PriceField.HIGH) or close * _USUAL_RANGE, close)
    return row[PriceField.TRADED_VALUE] / row["volume"] / close, low / close, high / close


def _doubt_currency(
    history: PriceHistory, header: str, days: list[dt.date], series: PriceSeries
) -> None:
    """A terminal converts closes and traded values to one currency, and leaves returns local."""
    if series.currency:
        history.remarks.note(f"'{header}' is not the closes' own, as if they were converted.")
        return
    problem = f"'{header}' does not fit the closes on {len(days):,} day(s): {some_of(days)}."
    stated = series.download.options.currency
    if history.traded_currency and not history.currency:
        history.currency = history.traded_currency
        if not stated:
            history.remarks.doubt(
                f"{problem} So they are taken to be converted to {history.currency}, as the traded "
                f"values are. Confirm it with --currency, or download local closes."
            )
    else:
        history.remarks.doubt(
            f"{problem} They may be converted to another currency, or adjusted. If that column "
            f"means something else, pass --map '{header}='."
        )


def add_opening_step(history: PriceHistory, security_id: str, folder: StoredRows) -> ByDay:
    """Hold the first row's previous close against the folder's close, and give that close."""
    if not (history.previous_close and history.closes) or history.basis.is_adjusted:
        return {}
    first, close = next(iter(history.closes.items()))
    if (before := folder.last_close(security_id, first - ONE_DAY)) is None:
        return {}
    row = {"date": first, "close": close, PriceField.PREVIOUS_CLOSE: history.previous_close}
    steps = [s for s in daily_steps([before, row], PriceField.PREVIOUS_CLOSE) if not s.is_about(1)]
    if not steps or may_skip_a_session(history.exchange, before["date"], first):
        return {}
    history.steps[:0] = steps
    return {before["date"]: before["close"]}


def volumes_as_traded(history: PriceHistory, closes: ByDay, splits: ByDay) -> ByDay:
    """Take `splits` out of the volumes unless they lack them, and put lots into shares."""
    if _volumes_show(history, splits):
        splits = {}
    volumes = unadjust.volumes_before_splits(history.volumes, splits)
    unit = _unit_of_volumes(history, closes, volumes) or history.layout.volume_unit
    if unit == 1 or not volumes:
        return volumes
    history.remarks.note(f"the volumes are in lots of {unit}, and are turned into shares.")
    return {day: float(round(volume * unit)) for day, volume in volumes.items()}


def _volumes_show(history: PriceHistory, splits: ByDay) -> bool:
    """Tell whether the volumes jump at the largest split, as those do that were never adjusted."""
    visible = [day for day, r in splits.items() if history.spans(day) and is_visible_split(r)]
    # Volumes swing so much that they do not overrule a known layout. Traded values do.
    is_known = history.layout.closes is not CloseBasis.UNKNOWN
    if not visible or (is_known and not history.average_prices):
        return False
    ex_date = max(visible, key=lambda day: abs(math.log(splits[day])))
    sizes = {day: 1 / prices[0] for day, prices in history.average_prices.items()}
    sizes = sizes or history.volumes
    before = [size for day, size in sizes.items() if size and day < ex_date][-_DAYS_COMPARED:]
    after = [size for day, size in sizes.items() if size and day >= ex_date][:_DAYS_COMPARED]
    if not before or not after:
        return False
    jump = statistics.median(after) / statistics.median(before)
    if abs(math.log(jump / splits[ex_date])) >= abs(math.log(jump)):
        return False
    words = f"the volumes change {jump:.3g}-fold at the split of {ex_date}, so they are taken to be"
    if history.average_prices:
        history.remarks.note(f"{words} as traded, which the traded values bear out.")
    else:
        history.remarks.doubt(f"{words} as traded already. Check one from before that day.")
    return True


def _unit_of_volumes(history: PriceHistory, closes: ByDay, volumes: ByDay) -> int | None:
    """Hold close × volume against the traded values; None if they cannot be compared."""
    major, named = major_unit(history.currency), history.traded_currency
    # Taking a split out of both the close and the volume leaves their product as it is.
    averages = {
        day: (average * history.closes[day] * history.volumes[day] / closes[day] / volumes[day], *r)
        for day, (average, *r) in history.average_prices.items()
        if volumes[day]
    }
    if not averages:
        return None
    usual = statistics.median(prices[0] for prices in list(averages.values())[-_DAYS_COMPARED:])
    if named and major_unit(named) != major:
        if abs(math.log(usual)) < math.log(_OUTSIDE_RANGE):
            history.remarks.doubt(
                f"close × volume is the traded value in {named}, so the closes may be in {named} "
                "too. If so, import again with --currency and --replace."
            )
        return None
    power = round(math.log10(usual))
    odd = [
        day
        for day, (average, low, high) in averages.items()
        if not low / _OUTSIDE_RANGE <= average / 10**power <= high * _OUTSIDE_RANGE
    ]
    if len(odd) > len(averages) / 10:
        history.remarks.doubt(
            f"close × volume does not fit the traded value on {len(odd):,} day(s): {some_of(odd)}. "
            "The closes may be adjusted or in another currency, or the volumes in another unit.",
            *odd,
        )
        return None
    # Traded values are often in thousands or more, and in pounds beside closes in pence.
    in_major = -round(math.log10(units_per_major(history.currency or "")))
    if power in (2, -1):
        return _LOT
    if power > -3 and power not in ((in_major,) if named == major else (0, in_major)):
        history.remarks.doubt(
            f"the traded values are {10.0**power:g} times close × volume. Check the unit of the "
            "volumes, and whether the closes are in a currency's minor unit."
        )
    return 1
