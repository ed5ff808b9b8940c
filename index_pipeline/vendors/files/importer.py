"""Recognises vendors' files and brings each into a data folder, whole or not at all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.findings.codes.files import FileCode
from index_pipeline.findings.finding import describe
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.formats.detect import opened
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.vendors.data_folder.import_plan import Destination, open_destination
from index_pipeline.vendors.ecb import EuroRate
from index_pipeline.vendors.files.ecb_rates import read_rates
from index_pipeline.vendors.files.file_plans import (
    ImportPlan,
    currency_pair,
    plan_histories,
    plan_holdings,
    plan_rates,
    security_id_of,
)
from index_pipeline.vendors.files.fund_holdings import FundHoldings, read_holdings
from index_pipeline.vendors.files.grid import Download, Options
from index_pipeline.vendors.files.price_history import PriceHistory, read_histories

# The data folder's remedies name its settings; here flags do their work.
_REMEDIES: dict[str, str] = {
    FileCode.AMBIGUOUS_DATES: "Pass --date-order day_first or --date-order month_first.",
    FileCode.AMBIGUOUS_DECIMAL_MARK: "Pass --decimal-mark . or --decimal-mark ,",
    FileCode.UNKNOWN_ENCODING: "Pass --encoding, for example cp1250.",
    FileCode.UNKNOWN_SHEET: "Correct --sheet.",
}


@dataclass
class ImportOutcome:
    """What became of one file: the plan that was carried out, or why the file was refused."""

    path: Path
    plan: ImportPlan = field(default_factory=ImportPlan)
    failure: str | None = None


@dataclass(frozen=True)
class _EcbRates:
    rates: list[EuroRate]


_Content = FundHoldings | _EcbRates | list[PriceHistory]


def import_files(paths: Sequence[Path], data: Path, options: Options) -> Iterator[ImportOutcome]:
    """Import vendors' files into the data folder, and yield what became of each.

    A file that is refused leaves the folder as it was, and does not stop the others.
    """
    destination = open_destination(data)
    contents: dict[int, _Content] = {}  # by the file's place in `paths`
    outcomes = [ImportOutcome(path) for path in paths]
    for place, outcome in enumerate(outcomes):
        with _failure_into(outcome):
            if destination.holds(outcome.path):
                raise PipelineError("is one of the data folder's own files. Move it out first.")
            contents[place] = _read(outcome.path, options)
        if outcome.failure:
            yield outcome
    order = sorted(contents, key=lambda place: _import_order(contents[place]))
    _prepare([contents[place] for place in order], destination, options)
    for place in order:
        outcome = outcomes[place]
        with _failure_into(outcome):
            outcome.plan = _plan(contents[place], destination, options)
            destination.apply(outcome.plan.files, options.dry_run)
        yield outcome


def _prepare(contents: list[_Content], destination: Destination, options: Options) -> None:
    """Check the files against the flags, join those of one security, and load what they meet."""
    histories = [each for content in contents if isinstance(content, list) for each in content]
    ids = {options.security or history.listing.security_id for history in histories}
    if options.splits and len(ids) > 1:
        raise PipelineError("--split applies to one security: import its file alone.")
    priced_symbols = {history.symbol for history in histories if history.quotes}
    if options.security and len(priced_symbols) > 1:
        raise PipelineError("--security names one security, but the files hold several.")
    _join_action_files(histories)

    destination.load("securities")
    destination.load("corporate_actions")
    has_ecb_rates = any(isinstance(content, _EcbRates) for content in contents)
    if has_ecb_rates or any(currency_pair(history) for history in histories):
        destination.load("fx")
    if histories:
        folder_ids = {security_id_of(history, destination, options) for history in histories}
        destination.load("prices", folder_ids)


def _plan(content: _Content, destination: Destination, options: Options) -> ImportPlan:
    if isinstance(content, FundHoldings):
        return plan_holdings(content, destination, options)
    if isinstance(content, _EcbRates):
        return plan_rates(content.rates, destination, options)
    return plan_histories(content, destination, options)


@contextmanager
def _failure_into(outcome: ImportOutcome) -> Iterator[None]:
    try:
        yield
    except FileFault as fault:
        row = f"row {fault.row}: " if fault.row else ""
        outcome.failure = f"{row}{fault.message}. {_REMEDIES.get(fault.code, fault.remedy)}"
    except DataError as error:
        outcome.failure = f"has faults.\n{describe(error.findings)}"
    except PipelineError as error:
        outcome.failure = str(error)


def _read(path: Path, options: Options) -> _Content:
    reading = ReadOptions(encoding=options.encoding, sheet=options.sheet)
    with opened(path, reading, FaultLog(path.name)) as sheets:
        if sheets and not sheets[0].name:  # of a text file's delimiters, the one that splits most
            sheets = [max(sheets, key=lambda sheet: sum(len(row) - 1 for row in sheet.head if row))]
        downloads = [Download(path, sheet.grid(), sheet.usual_mark, options) for sheet in sheets]
    histories: list[PriceHistory] = []
    for download in downloads:
        if not download.grid:
            continue
        holdings = read_holdings(download)
        if holdings:
            return holdings
        rates = read_rates(download)
        if rates:
            return _EcbRates(rates)
        histories += read_histories(download) or []
    if len({history.symbol for history in histories}) < len(histories):
        raise PipelineError("holds several histories under one symbol. Pass --sheet to take one.")
    if histories:
        return histories
    first = next((row for download in downloads for row in download.grid if any(row)), [])
    raise PipelineError(
        "is not a price history, the ECB's rates or a fund's holdings; it starts with "
        f"{shown(', '.join(first))}. A table of your own goes straight into the data folder."
    )


def _import_order(content: _Content) -> int:
    """Rank a file, so that those which others build on are imported first."""
    if isinstance(content, FundHoldings):
        return 0  # they know most about a security
    if isinstance(content, _EcbRates):
        has_dollar = any(rate.currency == "USD" for rate in content.rates)
        return 0 if has_dollar else 1  # other rates are crossed with the dollar's
    has_prices = any(history.quotes for history in content)
    return 2 if has_prices else 3


def _join_action_files(histories: list[PriceHistory]) -> None:
    """Move the actions of Yahoo's files of dividends and of splits to the history they adjust.

    That is the security's file of prices or, for want of one, its file of dividends.
    """
    with_prices = [history for history in histories if history.quotes]
    actions_only = [history for history in histories if not history.quotes]
    for source in actions_only:
        for target in with_prices + actions_only:
            if target is source or target.listing.security_id != source.listing.security_id:
                continue
            if not target.quotes and not target.dividends:
                continue
            if target.splits is None:
                target.splits = source.splits
                source.splits = None
            if target.dividends is None:
                target.dividends = source.dividends
                source.dividends = None
