"""Lists the files of a data folder, without opening them."""

import difflib
import itertools
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.ingest.ranking import FileRanking
from index_pipeline.ingest.settings import SETTINGS_FILE, Settings, applies, load_settings

_DATA_SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|tab|psv))?\.(gz|bz2|zip)$|\.(csv|tsv|txt|tab|psv|parquet|pq|xlsx|xlsm|xls)$",
    re.IGNORECASE,
)
# Hidden files, editors' locks and backups, unfinished downloads, and what systems leave behind.
_NEVER_DATA = re.compile(
    r"^(\.|~\$|#.*#$|readme(\.|$)|licen[cs]e(\.|$)|__macosx$|thumbs\.db$|desktop\.ini$|_success$)"
    r"|^(icon\r|\$recycle\.bin|system volume information)$"
    r"|(~|\.(tmp|temp|part|partial|filepart|crdownload|download|swp|bak|lock|crc|md))$"
    r"|:zone\.identifier$",
    re.IGNORECASE,
)
_DOCUMENTS = (".pdf", ".doc", ".docx", ".png", ".jpg", ".py", ".ipynb", ".sh", ".log", ".yaml")
_SETTINGS_FILES = (SETTINGS_FILE, "settings.yml")
_DELIVERY_FILES = ("delivery.yaml", "allowed_signers", "known_hosts")
_OTHER_CONTENT = ("rulebooks", "reference.yaml", *_SETTINGS_FILES, *_DELIVERY_FILES)
_MAX_DEPTH = 8
# Raise it when the same bytes would give other rows. Every store then reads its files again, once.
_READER_VERSION = 2
_READER_VERSIONS = {"corporate_actions": 3, "fx": 3, "overrides": 3}  # the same, for one table


@dataclass(frozen=True)
class DataFile:
    """One file of an input table, as the folder's listing shows it."""

    table: str
    name: str  # relative to the data folder; within a table, later names correct earlier ones
    path: Path
    stamp: str  # changes whenever the file may have changed
    reading: str  # a digest of what decides, besides the bytes, how the file is read


@dataclass
class DataFolder:
    """A data folder's listing: its files, its settings, and the findings about the folder."""

    files: list[DataFile] = field(default_factory=list)
    settings: Settings = field(default_factory=Settings)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ranking(self) -> FileRanking:
        """Which file goes first."""
        return FileRanking(self.settings.sources)


def stamp_of(status: os.stat_result) -> str:
    """A text that changes whenever the file may have changed, so that it need not be read."""
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}-{status.st_ino}"


def stem_of(name: str) -> str:
    """A file's name without its folders and its data suffixes: BRK.B for prices/BRK.B.csv.gz."""
    return _DATA_SUFFIX.sub("", name.rpartition("/")[2])


def data_files_in(path: Path) -> list[Path]:
    """The files in any folder that could be tables, such as a folder of downloads."""
    names = [entry.name for entry in _entries(DataFolder(), path, "") if entry.is_file()]
    return [path / name for name in names if _DATA_SUFFIX.search(name)]


def chosen_indices(data: Path) -> tuple[str, ...]:
    """List the `indices` of a data folder's settings. Faulty settings are for `scan` to report."""
    for entry in _entries(DataFolder(), data, ""):
        if entry.name.lower() in _SETTINGS_FILES:
            with suppress(PipelineError):
                return load_settings(Path(entry.path)).indices
    return ()


def scan(data: Path) -> DataFolder:
    """List a data folder: its files by table and name, its settings, and what is wrong with it."""
    folder = DataFolder()
    entries = _entries(folder, data, "")
    for entry in entries:
        if entry.name.lower() in _SETTINGS_FILES:
            try:
                folder.settings = load_settings(Path(entry.path))
            except PipelineError as error:
                _report(folder, FileCode.BAD_SETTINGS, entry.name, str(error), "Correct it.")
                return folder  # without its settings, a file could be misread
    unknown_names = []
    for entry in entries:
        if entry.name.lower() in _OTHER_CONTENT or folder.settings.ignores(entry.name):
            continue
        stem = entry.name if entry.is_dir() else stem_of(entry.name)
        table = re.sub(r"[\s-]+", "_", stem.strip().lower())
        if table in INPUT_TABLES:
            _add_files(folder, table, entry, entry.name)
        else:
            unknown_names.append(entry.name)
    folder.files.sort(key=lambda file: (file.table, file.name))
    for name in unknown_names:
        _report_unknown_file(folder, name)
    _report_doubles_and_unused_settings(folder)
    return folder


def _entries(folder: DataFolder, path: Path, name: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(path) as entries:
            found = [entry for entry in entries if not _NEVER_DATA.search(entry.name)]
    except OSError as error:
        message = f"the folder cannot be read: {error.strerror}"
        _report(folder, FileCode.UNREADABLE_FILE, name or str(path), message, "Check the path.")
        return []
    return sorted(found, key=lambda entry: entry.name)


def _add_files(folder: DataFolder, table: str, entry: os.DirEntry[str], name: str) -> None:
    if folder.settings.ignores(name):
        return
    if entry.is_dir() and name.count("/") < _MAX_DEPTH:
        for child in _entries(folder, Path(entry.path), name):
            _add_files(folder, table, child, f"{name}/{child.name}")
    elif not entry.is_file():
        message = "is a broken link, a special file or a folder nested too deep"
        _report(folder, FileCode.UNREADABLE_FILE, name, message, "Replace or remove it.")
    elif _DATA_SUFFIX.search(name):
        try:
            # Not entry.stat(): on Windows that has no inode, and its size may be out of date.
            stamp = stamp_of(Path(entry.path).stat())
        except OSError:
            stamp = "gone"  # renamed since the listing; the reader reports it
        version = _READER_VERSIONS.get(table, _READER_VERSION)
        reading = f"{folder.settings.reading(table, name).digest(name)}-{version}"
        if source := folder.ranking.source_of(table, name):  # so a new rank has it merged anew
            reading += f"-{source}"
        folder.files.append(DataFile(table, name, Path(entry.path), stamp, reading))
    else:
        remedy = f"Save it as CSV, Parquet or xlsx, or list it under `ignore` in {SETTINGS_FILE}."
        message = "files of this type are not read"
        finding = FileCode.UNSUPPORTED_FILE.finding(message, remedy, file=name)
        if _is_document(name):
            finding = replace(finding, severity=Severity.WARNING)
        folder.findings.append(finding)


def _is_document(name: str) -> bool:
    return name.lower().endswith(_DOCUMENTS)


def _report_unknown_file(folder: DataFolder, name: str) -> None:
    stem = name.lower().partition(".")[0]
    close = [table for table in INPUT_TABLES if re.search(rf"(?<![a-z]){table}(?![a-z])", stem)]
    close = close or difflib.get_close_matches(stem, INPUT_TABLES, n=1, cutoff=0.8)
    message = "is not read, since it is not named after a table, as prices.csv or prices/ is"
    if close:
        message += f". Did you mean {close[0]}.csv, or a file in {close[0]}/?"
    remedy = (
        "Rename it, load a vendor's file with `index-pipeline import`, or list it under `ignore` "
        f"in {SETTINGS_FILE}."
    )
    finding = FileCode.UNKNOWN_FILE.finding(message, remedy, file=name)
    # If corporate_actions were misspelled and only warned of, the run would give wrong levels.
    table_is_missing = bool(close) and all(file.table != close[0] for file in folder.files)
    if table_is_missing and not _is_document(name):
        finding = replace(finding, severity=Severity.ERROR)
    folder.findings.append(finding)


def _report_doubles_and_unused_settings(folder: DataFolder) -> None:
    single = [file for file in folder.files if "/" not in file.name]
    for earlier, later in itertools.pairwise(single):
        if earlier.table == later.table:
            message = (
                f"{earlier.name} holds the same table; where they differ, {later.name} is used"
            )
            _report(folder, FileCode.TABLE_TWICE, later.name, message, "Keep one of the two.")
    for file in folder.files:
        patterns = folder.settings.sources.get(file.table)
        if patterns and folder.ranking.source_of(file.table, file.name) == len(patterns):
            message = f"matches none of the `sources` of {file.table}, so it only fills gaps"
            remedy = f"Rename it, or add a pattern to {SETTINGS_FILE}."
            folder.findings.append(FeedCode.UNRANKED_FILE.finding(message, remedy, file=file.name))
    for pattern in folder.settings.files:
        if pattern not in INPUT_TABLES and not any(
            applies(pattern, file.table, file.name) for file in folder.files
        ):
            message = f"the entry '{pattern}' under `files` matches no file"
            remedy = "Use a table's name, or a path from the data folder such as prices/*.csv."
            _report(folder, FileCode.UNUSED_SETTINGS, SETTINGS_FILE, message, remedy)


def _report(folder: DataFolder, code: FileCode, name: str, message: str, remedy: str) -> None:
    folder.findings.append(code.finding(message, remedy, file=name))


def table_of(finding: Finding) -> str | None:
    """Name the input table that a finding's file belongs to."""
    name = re.sub(r"[\s-]+", "_", (finding.file or "").strip().lower())
    return next((table for table in INPUT_TABLES if name.startswith(table)), None)
