"""Brings vendors' files into a data folder, each whole or not at all."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import describe
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.ingest.fault_log import FileFault
from index_pipeline.ingest.folder import stem_of
from index_pipeline.sources.vendors.data_folder.destination import Destination, ImportPlan
from index_pipeline.sources.vendors.data_folder.doubts import plan_doubts
from index_pipeline.sources.vendors.data_folder.stored_rows import StoredRows
from index_pipeline.sources.vendors.data_folder.writer import plain_file_name
from index_pipeline.sources.vendors.files.constituent_files import ConstituentFile
from index_pipeline.sources.vendors.files.constituent_plans import plan_constituents, plan_exported
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates
from index_pipeline.sources.vendors.files.exported_files import ExportedDay
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.files.history_plans import currency_pair, plan_histories
from index_pipeline.sources.vendors.files.history_securities import match_of
from index_pipeline.sources.vendors.files.price_history import PriceFile, PriceHistory
from index_pipeline.sources.vendors.files.recognition import ENCODINGS, Content, read_content
from index_pipeline.sources.vendors.files.series_files import SeriesFile
from index_pipeline.sources.vendors.files.series_plans import plan_rates, plan_series
from index_pipeline.sources.vendors.refusal import Flags, Refusal, either, without

_LONGEST_HOLIDAY = dt.timedelta(days=10)
_LONGEST_NAME = 60  # in bytes, of which each may take three in the name of a file of doubts
# The data folder's remedies name its settings; here flags do their work.
_REMEDIES: dict[str, str] = {
    FileCode.AMBIGUOUS_DATES: "Pass --date-order day_first or --date-order month_first.",
    FileCode.AMBIGUOUS_DECIMAL_MARK: "Pass --decimal-mark . or --decimal-mark ,",
    FileCode.UNKNOWN_ENCODING: "Pass --encoding, for example cp1250.",
    FileCode.UNKNOWN_SHEET: "Correct --sheet.",
}
_WAYS: dict[str, list[Flags]] = {
    FileCode.AMBIGUOUS_DATES: either("--date-order", ("day_first", "month_first")),
    FileCode.AMBIGUOUS_DECIMAL_MARK: either("--decimal-mark", ".,"),
    FileCode.UNKNOWN_ENCODING: ENCODINGS,
    FileCode.UNKNOWN_SHEET: [without("--sheet")],
}


@dataclass
class ImportOutcome:
    """What became of one file: the plan that was carried out, or why the file was refused."""

    path: Path
    plan: ImportPlan = field(default_factory=ImportPlan)
    failure: str | None = None
    ways: list[Flags] = field(default_factory=list)  # flags that may get a refused file in


def import_files(paths: Sequence[Path], data: Path, options: Options) -> Iterator[ImportOutcome]:
    """Import vendors' files into the data folder, and yield what became of each.

    A file that is refused leaves the folder as it was, and does not stop the others.
    """
    destination = Destination(data, options.on_conflict)
    contents: dict[int, Content] = {}  # by the file's place in `paths`
    outcomes = [ImportOutcome(path) for path in paths]
    for place, outcome in enumerate(outcomes):
        with _failure_into(outcome):
            if outcome.path.resolve() in destination.own_paths:
                raise PipelineError("is one of the data folder's own files. Move it out first.")
            contents[place] = read_content(outcome.path, options)
        if outcome.failure:
            yield outcome
    order = sorted(contents, key=lambda place: _import_order(contents[place]))
    _prepare([contents[place] for place in order], destination, options)
    for place in order:
        outcome = outcomes[place]
        with _failure_into(outcome):
            plan = outcome.plan = _plan(contents[place], destination, options)
            stem = stem_of(outcome.path.name).encode()[:_LONGEST_NAME].decode(errors="ignore")
            name = f"doubts/{plain_file_name(stem or '_')}"
            if plan.days and destination.can_write("doubts", name):  # the user may ignore them
                about = (plan.days, plan.security_ids, plan.index_id)
                # Written first, so that an import that is cut short leaves no rows without theirs.
                plan.files.insert(0, plan_doubts(name, plan.remarks, *about, destination))
            destination.apply(plan.files, options.dry_run)
        yield outcome


def currencies_without_rates(data: Path) -> list[str]:
    """List the currencies of the folder's securities and actions of which fx has no rate at all."""
    folder = StoredRows(data)
    used = folder.values_in("currency", "securities", "corporate_actions")
    major_units = set(map(major_unit, used)) - {"USD"}
    return sorted(major_units - folder.values_in("currency", "fx")) if major_units else []


def _prepare(contents: list[Content], destination: Destination, options: Options) -> None:
    """Check the files against the flags, join those of one security, and load what they meet."""
    histories = [
        each for file in contents if isinstance(file, PriceFile) for each in file.histories
    ]
    ids = {options.security or history.listing.security_id for history in histories}
    if options.splits and len(ids) > 1:
        raise PipelineError("--split applies to one security: import its file alone.")
    priced_symbols = {history.symbol for history in histories if history.closes}
    if options.security and len(priced_symbols) > 1:
        raise PipelineError("--security names one security, but the files hold several.")
    _join_action_files(histories, options)
    _warn_of_early_ends(histories)

    tables = {"securities", "corporate_actions", "doubts"}.union(*map(_other_tables, contents))
    for table in sorted(tables):
        destination.load(table)
    if histories:
        ids = {history.listing.security_id for history in histories}
        for history in histories:
            with suppress(PipelineError):  # its file is refused in its turn
                ids.add(match_of(history, destination.securities, options).security_id)
        first_days = dict.fromkeys(ids, dt.date.min)
        destination.load("prices", first_days)
        if any(history.share_counts for history in histories):
            destination.load("fundamentals", first_days)


def _other_tables(content: Content) -> tuple[str, ...]:
    """Name the tables whose rows a file may meet, beside those that go by security."""
    match content:
        case PriceFile(histories) if any(map(currency_pair, histories)):
            return ("fx",)
        case EcbRates():
            return ("fx",)
        case SeriesFile():
            return ("fx", "series") if content.bank else ("series",)
        case ConstituentFile():
            return ("constituents",)
        case ExportedDay():
            return ("constituents", "series")
    return ()


def _plan(content: Content, destination: Destination, options: Options) -> ImportPlan:
    match content:
        case EcbRates():
            return plan_rates(content, destination)
        case SeriesFile():
            return plan_series(content, destination)
        case ConstituentFile():
            return plan_constituents(content, destination)
        case ExportedDay():
            return plan_exported(content, destination)
        case PriceFile():
            return plan_histories(content, destination, options)


@contextmanager
def _failure_into(outcome: ImportOutcome) -> Iterator[None]:
    try:
        yield
    except FileFault as fault:
        row = f"row {fault.row}: " if fault.row else ""
        outcome.failure = f"{row}{fault.message}. {_REMEDIES.get(fault.code, fault.remedy)}"
        outcome.ways = _WAYS.get(fault.code, [])
    except DataError as error:
        outcome.failure = f"has faults.\n{describe(error.findings)}"
    except PipelineError as error:
        outcome.failure = str(error)
        outcome.ways = error.ways if isinstance(error, Refusal) else []


def _import_order(content: Content) -> int:
    """Rank a file, so that those which others build on are imported first."""
    if isinstance(content, ConstituentFile) and not content.holdings:
        return 0  # they know most about a security
    if isinstance(content, EcbRates):
        return 0 if "USD" in content.per_euro else 1  # other rates are crossed with the dollar's
    if isinstance(content, PriceFile):
        return 2 if any(history.closes for history in content.histories) else 3
    return 4


def _warn_of_early_ends(histories: list[PriceHistory]) -> None:
    """Name the securities that were downloaded earlier than the others, or have left the market."""
    latest: dict[str, PriceHistory] = {}
    shares = [each for each in histories if len(each.closes) > 1 and not currency_pair(each)]
    for history in sorted(shares, key=lambda history: history.last_day):
        latest[history.listing.security_id] = history
    last_day = max((history.last_day for history in shares), default=dt.date.min)
    for history in latest.values():
        if last_day - history.last_day > _LONGEST_HOLIDAY:
            history.remarks.warn(
                f"the closes end before the others', which go on to {last_day}. An index that "
                "holds it then carries its last close, or stops. Download it again, record its "
                "exit in corporate_actions, or pass --end to `run`.",
                stays=False,
            )


def _join_action_files(histories: list[PriceHistory], options: Options) -> None:
    """Move the actions of files of dividends and of splits to the history that they adjust.

    That is the security's file of prices or, for want of one, its file of dividends.
    """
    by_security = defaultdict(list)
    for history in sorted(histories, key=lambda history: not history.closes):
        by_security[options.security or history.listing.security_id].append(history)
    for own_histories in by_security.values():
        for source in [history for history in own_histories if not history.closes]:
            for target in own_histories:
                if target is not source and (target.closes or target.dividends):
                    _move_actions(source, target)


def _move_actions(source: PriceHistory, target: PriceHistory) -> None:
    if target.splits is None and source.splits is not None:
        target.splits = source.splits
        if target.dividends is None or not source.dividends:  # else its own dividends need them
            source.splits = None
    if target.dividends is None and source.dividends is not None:
        target.dividends = source.dividends
        target.dividends_are_split_adjusted = source.dividends_are_split_adjusted
        target.dividend_currencies = source.dividend_currencies
        target.special_parts = source.special_parts
        source.dividends = None
