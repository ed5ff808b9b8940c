"""Reads the splits, payments and exits that a price history lists in its own columns."""

import datetime as dt
import math
import re

import numpy as np

from index_pipeline.common.arrow import Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.iso_codes import currency_code
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.files.adjustment_steps import splits_in_factors
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout, is_among
from index_pipeline.sources.vendors.files.price_cells import PAYMENTS
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid
from index_pipeline.sources.vendors.files.price_rows import PriceSeries
from index_pipeline.sources.vendors.unadjust import ByDay, without_noise

# CRSP's distribution code: the kind of event, what is paid, and how often.
_CASH_CODE = "1"
_SPLIT_CODE = "5"
_IN_CASH = re.compile(r"1([0-4]|$)")
_SPECIAL = re.compile(r"1.[79]")  # extra or special, and non-recurring


def add_listed_actions(
    history: PriceHistory, prices: PriceGrid, series: PriceSeries, days: list[Row], rows: list[Row]
) -> None:
    """Give a history the actions in its `rows`, of which `days` has one for each day."""
    in_factors = splits_in_factors(days)
    if in_factors:
        history.splits_in_factors, history.later_split_ratio = in_factors
    rows = list({tuple(row.items()): row for row in rows}.values())
    has_splits = not {PriceField.SPLIT, PriceField.EXTRA_SHARES}.isdisjoint(series.columns)
    # A factor for share counts leaves out the spin-offs that CRSP's other columns include.
    if series.action_rows or (has_splits and not in_factors):
        history.splits = _listed_splits(rows)
    if series.action_rows or not set(PAYMENTS).isdisjoint(series.columns):
        _add_dividends(history, rows)
    _leave_out_false_splits(history, rows)
    _warn_of_price_factors(history, prices, series)


def take_exit(history: PriceHistory, rows: list[Row]) -> list[Row]:
    """Read a delisting, and give the rows without what is only the exit's terms."""
    marked = [row for row in rows if _tells_of_exit(row, history.layout)]
    if not marked:
        return rows
    row = max(marked, key=lambda row: row["date"])
    day, mark = row["date"], row.get(PriceField.EXIT_MARK) or ""
    change, price = row.get(PriceField.EXIT_RETURN), row.get(PriceField.EXIT_PRICE)
    if mark.isalpha() or (change is None and price is None and not row["close"]):
        # A row of its own, with the exit's return and price in place of a day's.
        returns = (change, row.get(PriceField.TOTAL_RETURN), row.get(PriceField.PRICE_RETURN))
        change, price = next((each for each in returns if each is not None), None), row["close"]
        rows = [other for other in rows if other is not row]
    closes = {other["date"]: other["close"] for other in rows if other.get("close")}
    last_day = max(closes, default=dt.date.min)
    if last_day > day or len({each["date"] for each in marked}) > 1:
        history.remarks.doubt(
            f"it is marked as delisted on {some_of(sorted({each['date'] for each in marked}))}, "
            "and has closes after that. No exit is recorded: add any to corporate_actions.",
            *(each["date"] for each in marked),
        )
        return rows
    if change is not None and closes:
        by_return = round(closes[last_day] * (1 + change), 6)
        price = price if price and math.isclose(price, by_return, rel_tol=1e-5) else by_return
    if last_day == day:
        day = np.busday_offset(day + ONE_DAY, 0, roll="forward").item()
    history.exit = day, price
    if price is None:
        history.remarks.doubt(
            f"the file has no price for its delisting of {day}, so it leaves at its last close. "
            "Give that row of corporate_actions an amount, if its holders got less or more.",
            last_day if closes else day,
        )
    return rows


def _tells_of_exit(row: Row, layout: VendorLayout) -> bool:
    if mark := row.get(PriceField.EXIT_MARK):
        return is_among(normalise_header(mark), layout.exit_marks)
    if layout.exit_marks and not row["close"] and row.get(PriceField.TOTAL_RETURN):
        return True  # nothing else has a return and no price
    return row.get(PriceField.EXIT_RETURN) is not None or bool(row.get(PriceField.EXIT_PRICE))


def _leave_out_false_splits(history: PriceHistory, rows: list[Row]) -> None:
    """Spin-offs and rights move CRSP's factors too. As splits they would later count twice."""
    kinds_by_day: dict[dt.date, set[str]] = {}
    for row in rows:
        code = row.get(PriceField.DISTRIBUTION_CODE)
        if code and not code.startswith(_CASH_CODE):
            kinds_by_day.setdefault(row["date"], set()).add(code[0])
    for day, kinds in kinds_by_day.items():
        for splits in (history.splits, history.splits_in_factors):
            if not splits or day not in splits or kinds == {_SPLIT_CODE}:
                continue
            if _SPLIT_CODE in kinds:
                history.remarks.doubt(
                    f"the split of {splits[day]:g} on {day} may include that day's other "
                    "distribution. Look up its ratio, and correct corporate_actions.",
                    day,
                )
            else:
                history.remarks.doubt(
                    f"the factor of {splits.pop(day):g} on {day} is not imported, since the "
                    "distribution code is not a split's. Record the action in corporate_actions.",
                    day,
                )


def _is_usual_split(ratio: float) -> bool:
    """A reverse split, 3-for-2 or a whole number: a spin-off's factor is hardly ever one."""
    return ratio < 1 or ratio == 1.5 or ratio.is_integer()


def _warn_of_price_factors(history: PriceHistory, prices: PriceGrid, series: PriceSeries) -> None:
    """Name the splits that nothing in the file tells from a spin-off or a rights issue."""
    found = history.splits_in_factors or history.splits or {}
    splits = {day: ratio for day, ratio in found.items() if not _is_usual_split(ratio)}
    if not splits or PriceField.DISTRIBUTION_CODE in series.columns:
        return
    sources = (PriceField.CUMULATIVE_SPLIT, PriceField.SPLIT, PriceField.EXTRA_SHARES)
    column = next((series.columns[name] for name in sources if name in series.columns), None)
    if column is not None and is_among(prices.fields[column].name, history.layout.price_factors):
        header = series.download.cell(prices.header, column)
        listed = some_of(f"{ratio:g} on {day}" for day, ratio in splits.items())
        history.remarks.doubt(
            f"splits are taken from '{header}', which shows spin-offs and rights "
            f"issues in the same way: {listed}. Look them up, or download CFACSHR too.",
            *splits,
        )


def _listed_splits(rows: list[Row]) -> ByDay:
    splits: ByDay = {}
    for row in rows:
        ratio = row.get("split") or 1 + (row.get(PriceField.EXTRA_SHARES) or 0)
        if ratio > 0 and ratio != 1:  # CRSP's -1 extra shares are a security's end
            splits[row["date"]] = splits.get(row["date"], 1.0) * ratio
    return splits


def _add_dividends(history: PriceHistory, rows: list[Row]) -> None:
    """Add up each day's payments, and note which part of them is special."""
    history.dividends = {}
    specials: ByDay = {}
    not_cash, unnamed = {}, {}
    for row in rows:
        day = row["date"]
        ordinary, special, other, total = (row.get(name) or 0.0 for name in PAYMENTS)
        if not (ordinary or special or other or total):
            continue
        code = row.get(PriceField.DISTRIBUTION_CODE) or _CASH_CODE
        if not _IN_CASH.match(code):
            is_exits_price = history.exit and history.exit[1] and day > history.last_day
            if not is_exits_price:
                not_cash[f"{ordinary:g} on {day} (code {code})"] = day
            continue
        if _SPECIAL.match(code):
            ordinary, special = 0.0, ordinary + special
        rest = round(total - ordinary - special - other, 6) if total else 0.0
        if rest < 0:
            history.remarks.doubt(f"the payments of {day} add up to more than their total.", day)
        elif PriceField.DIVIDEND in row:
            other += rest
        else:
            ordinary += rest
        if other:
            unnamed[f"{other:g} on {day}"] = day
        specials[day] = specials.get(day, 0.0) + special + other
        paid = history.dividends.get(day, 0.0) + ordinary + special + other
        history.dividends[day] = without_noise(paid)
        if currency := currency_code(row.get(PriceField.DIVIDEND_CURRENCY) or ""):
            history.dividend_currencies[day] = currency
    history.special_parts = {day: x / history.dividends[day] for day, x in specials.items() if x}
    if not_cash:
        history.remarks.doubt(
            f"distributions that are no cash dividends are not imported: {some_of(not_cash)}. "
            "Record each in corporate_actions, as the spin-off, rights issue or exit that it is.",
            *not_cash.values(),
        )
    if unnamed:
        history.remarks.doubt(
            f"further payments are taken for special dividends: {some_of(unnamed)}. "
            "If one is a spin-off's value or a return of capital, correct corporate_actions.",
            *unnamed.values(),
        )
