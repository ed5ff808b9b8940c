"""Opens a file by its content, and makes sure that nobody is still writing it."""

import contextlib
import os
import signal
import sys
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, unfinished
from index_pipeline.ingest.folder import stamp_of
from index_pipeline.ingest.formats.excel import worksheets
from index_pipeline.ingest.formats.parquet import parquet_sheet
from index_pipeline.ingest.formats.sheet import Sheet
from index_pipeline.ingest.formats.text import text_sheets
from index_pipeline.ingest.formats.xml_workbook import is_xml_workbook, xml_worksheets
from index_pipeline.ingest.settings import ReadOptions

SETTLING_SECONDS = 0.5
_HEAD_BYTES = 4096
_PARQUET_MARK = b"PAR1"  # at both ends of the file
_XLS_START = b"\xd0\xcf\x11\xe0"
_ZIP_START = b"PK\3\4"
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "9p", "fuse", "ceph", "virtiofs")


@contextlib.contextmanager
def opened(
    path: Path, reading: ReadOptions, log: FaultLog, stamp: str | None = None
) -> Iterator[Sequence[Sheet]]:
    """Open a file as the sheets that it may be read as. Any failure is raised as a FileFault."""
    try:
        stamp = stamp or stamp_of(path.stat())
        try:
            yield _sheets(path, reading, log)
        except Exception:
            _refuse_changed(path, stamp)  # then that is the cause, whatever the symptom
            raise
        _refuse_changed(path, stamp)
    except (EOFError, zipfile.BadZipFile) as error:
        raise unfinished("its compressed content is not whole") from error
    except PermissionError as error:  # which is also how Windows says that a file is in use
        remedy = (
            "Close it in any program that has it open, such as Excel, or check its permissions."
        )
        message = f"cannot be read: {error.strerror or 'Permission denied'}"
        raise FileFault(FileCode.UNREADABLE_FILE, message, remedy) from error
    except (OSError, zlib.error, pa.ArrowException, UnicodeError, NotImplementedError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        remedy = "Check that the file opens in another program, or get it again."
        raise FileFault(FileCode.UNREADABLE_FILE, f"cannot be read: {cause}", remedy) from error


def let_settle(path: Path) -> None:
    """Wait briefly if the file was just written, in case its writer has paused in mid-line."""
    age = time.time() - path.stat().st_mtime
    if 0 <= age < SETTLING_SECONDS:
        time.sleep(SETTLING_SECONDS - age)


def _sheets(path: Path, options: ReadOptions, log: FaultLog) -> Sequence[Sheet]:
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        if _has_writer(file.fileno(), status):
            raise unfinished("a program has it open for writing")
        limits.enforce(status.st_size, limits.MAX_FILE_BYTES, "bytes")
        head = file.read(_HEAD_BYTES)
        file.seek(max(status.st_size - 4, 0))
        end = file.read(4)
    start = head[:4]
    if start == end == _PARQUET_MARK:
        return [parquet_sheet(path, log)]
    if path.suffix.lower() in (".parquet", ".pq"):
        if _PARQUET_MARK.startswith(start):
            raise unfinished("the Parquet footer is missing")
        raise FileFault(
            FileCode.UNREADABLE_FILE,
            "is not a Parquet file",
            "Rename it to end in .csv or .xlsx, whichever it is.",
        )
    if start == _XLS_START or (start == _ZIP_START and _is_workbook(path)):
        return worksheets(path, options, log)
    if is_xml_workbook(head):
        return xml_worksheets(path, options, log)
    return text_sheets(path, options, log)


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.lower() == "xl/workbook.xml" for name in archive.namelist())


def _refuse_changed(path: Path, stamp: str) -> None:
    if stamp_of(path.stat()) != stamp:
        raise unfinished("it changed while it was read")


def _has_writer(descriptor: int, status: os.stat_result) -> bool:
    """Linux refuses a read lease on a file that is open for writing. Elsewhere we cannot know."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        # A writer that arrives during the lease signals us; by default that would end the process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return _is_local(status)  # network file systems refuse leases for other reasons too
    except OSError:
        pass  # another user's file, or no leases here
    return False


def _is_local(status: os.stat_result) -> bool:
    device = f"{os.major(status.st_dev)}:{os.minor(status.st_dev)}"
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return False
    kinds = [mount.partition(" - ")[2] for mount in mounts if mount.split()[2] == device]
    return not any(kind.startswith(_NETWORK_FILE_SYSTEMS) for kind in kinds)
