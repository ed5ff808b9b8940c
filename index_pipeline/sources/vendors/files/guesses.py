"""Guesses by their cells what the columns of an unknown file are, for a refusal to propose."""

import re
from collections import Counter
from contextlib import suppress

from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.position_tables import (
    AMOUNTS,
    INDEX_COLUMNS,
    columns_in,
    whole_of,
)
from index_pipeline.sources.vendors.files.price_fields import VALUE_FIELDS, PriceField, meaning_of
from index_pipeline.sources.vendors.files.price_layouts import is_day
from index_pipeline.sources.vendors.refusal import Flags
from index_pipeline.sources.vendors.symbols import ISIN

_CODE = re.compile(r"[A-Z0-9^][A-Z0-9a-z&./-]{0,14}( [A-Z]{2})?")
_WORD_OR_DECIMAL = re.compile(r"[a-z]{3}|^\d+[.,]\d+$")
_LEVEL = re.compile("level|value", re.IGNORECASE)
_LIKE_SHARES = re.compile("share|quant|qty|units", re.IGNORECASE)
_LIKELY_FIRST = re.compile(
    rf"code|tick|symb|\bid|clos|clot|settle|last|{_LIKE_SHARES.pattern}", re.IGNORECASE
)


def guess_flags(download: Download) -> list[Flags]:
    """Propose how to name a table's columns, as holdings or else as prices. The likeliest first."""
    filled = [sum(map(bool, cells)) for cells in download.grid]
    usual = Counter(count for count in filled if count > 1).most_common(1)
    rows = [row for row, count in enumerate(filled) if usual and count >= usual[0][0]]
    if len(rows) < 2:
        return []
    cells = download.grid[rows[0]]
    texts = {name: download.texts(place, rows[1:]) for place, name in enumerate(cells) if name}
    texts = dict(sorted(texts.items(), key=lambda each: not _LIKELY_FIRST.search(each[0])))
    known = columns_in(cells)
    is_date = {name: all(is_day(cell, serial=False) for cell in own) for name, own in texts.items()}
    dates = [cells[known["date"]]] if "date" in known else [name for name in texts if is_date[name]]
    days = texts[dates[0]] if dates else [""] * (len(rows) - 1)
    has_date = "date" in known or PriceField.DATE in map(meaning_of, dates[:1])
    dated = ["--map", f"{dates[0]}=date"] if dates and not has_date else []
    of_index = {cells[known[name]] for name in INDEX_COLUMNS if name in known}
    unknown = {n: own for n, own in texts.items() if not is_date[n] and meaning_of(n) is None}
    sums = {name: total for name, own in unknown.items() if (total := _sum(own))}
    weights = [n for n, total in sums.items() if whole_of(total / len(set(days)))]
    codes = [
        name
        for name, own in texts.items()
        if name not in weights and not is_date[name] and len(set(days)) < len(days)
        if name not in of_index
        if name not in sums or weights or _LIKELY_FIRST.search(name)
        if meaning_of(name) in (None, PriceField.SYMBOL, PriceField.ISIN)
        if min(len(set(zip(days, own, strict=True))), sum(map(_is_code, own))) > 0.9 * len(days)
    ]
    codes.sort(key=sums.__contains__)  # whole numbers may be shares too
    ids = [
        ["--map", f"{n}={'isin' if ISIN.fullmatch(texts[n][0]) else 'ticker'}"] for n in codes[:1]
    ]
    if "security_id" in known:
        codes, ids = [cells[known["security_id"]]], [[]]
    values = [name for name in sums if name not in codes[:1]]
    has_close = not VALUE_FIELDS.isdisjoint(map(meaning_of, cells))
    has_amount = not known.keys().isdisjoint(AMOUNTS)
    is_sized = bool(weights) or has_amount or any(map(_LIKE_SHARES.search, values))
    is_list = is_sized and not has_close
    if download.options.index:  # a list may have prices too, but a history has several days
        is_list = is_sized or not has_close or len(set(days)) == 1
    if ids and is_list:
        amounts = [["--map", f"{name}=weight"] for name in weights]
        amounts = amounts or [
            ["--map", f"{name}=index_shares"] for name in values if not _LEVEL.search(name)
        ]
        index = [] if download.options.index else ["--index", "ID"]
        return [
            [*index, *dated, *named, *amount]
            for named in ids
            for amount in ([[]] if has_amount else amounts)
        ]
    closes = [[]] if has_close else [["--column", name] for name in values]
    return [[*dated, *named, *close] for named in ids or [[]] for close in closes if dates]


def _is_code(cell: str) -> bool:
    cell = cell.removesuffix(" Equity")
    return bool(_CODE.fullmatch(cell)) and not _WORD_OR_DECIMAL.search(cell)


def _sum(cells: list[str]) -> float | None:
    """Add up a column roughly; None unless it has only numbers."""
    with suppress(ValueError):
        plain = (re.sub(r"[,.](?=.*[,.])|[% ]", "", cell).replace(",", ".") for cell in cells)
        return sum(float(cell or 0) for cell in plain)
    return None
