"""Opens a vendor's file, and finds out which kind of content it has."""

from collections.abc import Callable
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.fault_log import shown
from index_pipeline.sources.vendors.files.bank_rates import read_bank_rates
from index_pipeline.sources.vendors.files.constituent_files import (
    ConstituentFile,
    read_constituents,
)
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates, read_rates
from index_pipeline.sources.vendors.files.exported_files import (
    ExportedDay,
    exported_kind,
    read_exported,
)
from index_pipeline.sources.vendors.files.fund_holdings import FundHoldings, read_holdings
from index_pipeline.sources.vendors.files.grid import Download, Options, Target, open_sheets
from index_pipeline.sources.vendors.files.price_history import PriceFile, read_histories
from index_pipeline.sources.vendors.files.price_layouts import find_prices
from index_pipeline.sources.vendors.files.series_files import SeriesFile, read_series
from index_pipeline.sources.vendors.symbols import parse_symbol, symbol_in_name

Content = FundHoldings | EcbRates | PriceFile | ConstituentFile | SeriesFile | ExportedDay


def read_content(path: Path, options: Options) -> Content:
    """Read a file as what the flags say that it is, or else as what its layout shows."""
    downloads = [download for download in open_sheets(path, options) if download.grid]
    if len(downloads) == 1 and exported_kind(downloads[0]):
        return read_exported(downloads[0], lambda beside: open_sheets(beside, options)[0])
    content: Content | None
    if options.target is Target.PRICES:
        content, expected = _prices(downloads), "a price history"
    elif options.target is Target.CONSTITUENTS:
        content = _only(read_constituents, downloads)
        expected = "a list of members with shares or weights, or a table of weights by date"
    elif options.target is Target.SERIES:
        content = _only(read_series, downloads)
        expected = "a table of dates and values"
    elif options.index:
        content = _only(read_constituents, downloads) or _official_levels(downloads)
        expected = "a list of members with shares or weights, or a history of levels"
    else:
        content = _only(read_holdings, downloads)
        content = content or _only(lambda d: read_rates(d) or read_bank_rates(d), downloads)
        content = content or _prices(downloads)
        expected = "a price history, a central bank's rates or a fund's holdings"
    if content:
        return content
    first = next((row for download in downloads for row in download.grid if any(row)), [])
    raise PipelineError(
        f"is not {expected}; it starts with {shown(', '.join(first))}. For an index's members or "
        "levels, pass --index ID. A table of your own goes straight into the data folder."
    )


def _only(read: Callable[[Download], Content | None], downloads: list[Download]) -> Content | None:
    """Take the one sheet that has this kind of content."""
    found = [content for content in map(read, downloads) if content]
    if len(found) > 1:
        raise PipelineError(
            f"has {len(found)} sheets that could be meant. Pass --sheet to take one."
        )
    return found[0] if found else None


def _official_levels(downloads: list[Download]) -> Content | None:
    """Read an index's levels, unless the file may be a share's prices that came along."""
    for download in downloads:
        prices = None if download.options.column else find_prices(download)
        for series in prices.series if prices and prices.fields else ():
            symbol = series.symbol or symbol_in_name(download.path.name)
            if symbol and not parse_symbol(symbol).is_index:
                raise PipelineError(
                    f"may be the prices of {symbol}. If so, import it without --index. If it has "
                    "the index's official levels, pass --as series."
                )
    return _only(read_series, downloads)


def _prices(downloads: list[Download]) -> PriceFile | None:
    whole = PriceFile()
    for sheet in filter(None, map(read_histories, downloads)):
        whole.histories += sheet.histories
        whole.remarks.extend(sheet.remarks)
    if len({history.symbol for history in whole.histories}) < len(whole.histories):
        raise PipelineError("holds several histories under one symbol. Pass --sheet to take one.")
    return whole if whole.histories else None
