"""Writes that a crash cannot leave half done."""

import contextlib
import errno
import hashlib
import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

# What network shares and other simple file systems answer when asked to sync a folder.
_NOT_SUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EBADF)
_Result = TypeVar("_Result")
_WAITS = (0.01, 0.05, 0.2, 0.5, 1, 3)  # seconds before each further try


def digest(path: Path) -> str:
    """Work out a file's SHA-256 hash, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    is_folder = path.is_dir()
    if sys.platform == "win32" and is_folder:
        return  # Windows cannot open a folder
    # Windows flushes only a file that is open for writing.
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        _flush(descriptor)
    except OSError as error:
        if not (is_folder and error.errno in _NOT_SUPPORTED):
            raise
    finally:
        os.close(descriptor)


def _flush(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There fsync leaves the data in the drive's cache. Network shares have only fsync.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_all(paths: Sequence[Path]) -> None:
    """Force many files to the disk at once, so that the file system can do it in one flush."""
    list(_syncing_threads(os.getpid()).map(sync, paths))


@cache
def _syncing_threads(_process: int) -> ThreadPoolExecutor:
    """Starting threads takes longer than most syncs. A forked process needs its own."""
    return ThreadPoolExecutor(32)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder in one step, over the target if that is a file.

    Windows refuses while any program has either open, as a reader or a virus scanner may for a
    moment. So there it is tried for five seconds.
    """
    _patiently(lambda: source.replace(target))


def read(path: Path) -> bytes:
    """Read a file that another process may be replacing, which Windows refuses for a moment."""
    return _patiently(path.read_bytes)


def _patiently(operation: Callable[[], _Result]) -> _Result:
    for wait in _WAITS if sys.platform == "win32" else ():
        try:
            return operation()
        except PermissionError:
            time.sleep(wait)
    return operation()


def replace(path: Path, content: bytes, scratch: Path) -> None:
    """Write a file so that its readers see the old content or the new, and never a part.

    `scratch` is a folder on the same file system.
    """
    temporary = scratch / f"{path.name}.tmp"
    temporary.write_bytes(content)
    sync(temporary)
    path.parent.mkdir(parents=True, exist_ok=True)
    move(temporary, path)
    sync(path.parent)
