"""Writes that a crash cannot leave half done."""

import hashlib
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def digest(path: Path) -> str:
    """Work out a file's SHA-256 hash, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if os.name == "nt" and path.is_dir():
        return  # Windows cannot open a folder
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_all(paths: Sequence[Path]) -> None:
    """Force many files to the disk at once, so that the file system can do it in one flush."""
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(sync, paths))


def replace(path: Path, content: bytes, scratch: Path) -> None:
    """Write a file so that its readers see the old content or the new, and never a part.

    `scratch` is a folder on the same file system.
    """
    temporary = scratch / f"{path.name}.tmp"
    temporary.write_bytes(content)
    sync(temporary)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary.replace(path)
    sync(path.parent)
