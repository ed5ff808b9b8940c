"""Opens a vendor's file, and finds out which kind of content it has."""

import statistics
from collections.abc import Callable, Collection
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.ingest.fault_log import shown
from index_pipeline.sources.vendors.files.bank_rates import read_bank_rates
from index_pipeline.sources.vendors.files.constituent_files import (
    ConstituentFile,
    read_constituents,
    read_fund,
)
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates, read_rates
from index_pipeline.sources.vendors.files.exported_files import (
    ExportedDay,
    exported_kind,
    read_exported,
)
from index_pipeline.sources.vendors.files.grid import Download, Options, Target, open_sheets
from index_pipeline.sources.vendors.files.guesses import guess_flags
from index_pipeline.sources.vendors.files.history_reader import read_histories
from index_pipeline.sources.vendors.files.price_history import PriceFile
from index_pipeline.sources.vendors.files.price_layouts import find_prices
from index_pipeline.sources.vendors.files.series_files import SeriesFile, read_series
from index_pipeline.sources.vendors.refusal import Refusal, either, without
from index_pipeline.sources.vendors.symbols import parse_symbol, symbol_in_name

_OF_A_LIST = ("=ticker", "=isin", "=weight", "=index_shares")
ENCODINGS = either(
    "--encoding", ("cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1250", "cp1251")
)
Content = EcbRates | PriceFile | ConstituentFile | SeriesFile | ExportedDay


def read_content(path: Path, options: Options) -> Content:
    """Read a file as what the flags say that it is, or else as what its layout shows."""
    downloads = [download for download in open_sheets(path, options) if download.grid]
    if len(downloads) == 1 and exported_kind(downloads[0]):
        return read_exported(downloads[0], lambda beside: open_sheets(beside, options)[0])
    is_encoding_assumed = any(download.remarks for download in downloads)
    try:
        content = _recognise(downloads, options)
    except PipelineError as error:
        guesses = [flags for download in downloads for flags in guess_flags(download) if flags]
        if is_encoding_assumed and not (guesses and str(guesses).isascii()):
            guesses = ENCODINGS
        if not guesses:
            raise
        ways = error.ways if isinstance(error, Refusal) else []
        if any(word.endswith(_OF_A_LIST) for word in guesses[-1]):
            message = "has columns that are not known by their headers. Name them with --map."
            raise Refusal(message, [*guesses, *ways]) from None
        problem = f"has faults.\n{error}" if isinstance(error, DataError) else str(error)
        raise Refusal(problem, [*ways, *guesses]) from None
    content.remarks.extend(downloads[0].remarks)
    return content


def _recognise(downloads: list[Download], options: Options) -> Content:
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
        content = _only(read_fund, downloads)
        content = content or _only(lambda d: read_rates(d) or read_bank_rates(d), downloads)
        content = content or _prices(downloads)
        expected = "a price history, a central bank's rates or a fund's holdings"
    if content:
        return content
    lines = [row for download in downloads for row in download.grid if any(row)]
    start = shown(", ".join(lines[0] if lines else ()))
    if len(lines) > 1 and statistics.mode(map(len, lines)) == 1:
        raise PipelineError(
            f"has no delimiter, and a file of fixed width cannot be read; it starts with {start}. "
            "Save it as CSV, with a header."
        )
    raise Refusal(
        f"is not {expected}; it starts with {start}. --map HEADER=COLUMN names a column that is "
        "not recognised. A table of your own goes straight into the data folder.",
        [("--as", "constituents")] if options.index else [],
    )


def _only(read: Callable[[Download], Content | None], downloads: list[Download]) -> Content | None:
    """Take the one sheet that has this kind of content."""
    found = {each.sheet_name: content for each in downloads if (content := read(each))}
    if len(found) > 1:
        message = f"has {len(found)} sheets that could be meant. Pass --sheet to take one."
        raise Refusal(message, either("--sheet", found))
    content = next(iter(found.values()), None)
    if content:
        _name_other_sheets(downloads, found, content)
    return content


def _name_other_sheets(downloads: list[Download], read: Collection[str], content: Content) -> None:
    if others := [each.sheet_name for each in downloads if each.sheet_name not in read]:
        content.remarks.note(f"these sheets are passed over: {some_of(others)}.")


def _official_levels(downloads: list[Download]) -> Content | None:
    """Read an index's levels, unless the file may be a share's prices that came along."""
    for download in downloads:
        prices = None if download.options.column else find_prices(download)
        for series in prices.series if prices and prices.fields else ():
            symbol = series.symbol or symbol_in_name(download.path.name)
            if symbol and not parse_symbol(symbol).is_index:
                raise Refusal(
                    f"may be the prices of {symbol}. If so, import it without --index. If it has "
                    "the index's official levels, pass --as series.",
                    [("--as", "series"), without("--index")],
                )
    return _only(read_series, downloads)


def _prices(downloads: list[Download]) -> PriceFile | None:
    whole = PriceFile()
    found = {each.sheet_name: sheet for each in downloads if (sheet := read_histories(each))}
    for sheet in found.values():
        if {each.symbol for each in whole.histories} & {each.symbol for each in sheet.histories}:
            message = "holds several histories under one symbol. Pass --sheet to take one."
            raise Refusal(message, either("--sheet", found))
        whole.histories += sheet.histories
        whole.remarks.extend(sheet.remarks)
    _name_other_sheets(downloads, found, whole)
    return whole if whole.histories else None
