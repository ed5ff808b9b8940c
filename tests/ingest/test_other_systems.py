"""Windows and macOS, simulated by what Python's documentation says of them."""

import contextlib
import errno
import os
import sys
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import pytest

from index_pipeline.common import atomic_files

PRICES = "date,security_id,close\n2024-01-02,A,1\n"


@pytest.fixture
def platform(monkeypatch):
    """Sets the system that `atomic_files` believes it is on, and skips its waits."""
    monkeypatch.setattr(atomic_files, "time", SimpleNamespace(sleep=lambda _: None))
    return lambda name: monkeypatch.setattr(atomic_files, "sys", SimpleNamespace(platform=name))


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_listing_without_inodes_does_not_refuse_files(read, monkeypatch):
    scandir = os.scandir

    def as_on_windows(entry):
        status = entry.stat()
        fields = {name: getattr(status, name) for name in dir(status) if name.startswith("st_")}
        return SimpleNamespace(
            **{name: getattr(entry, name) for name in ("name", "path", "is_dir", "is_file")},
            stat=lambda: SimpleNamespace(**fields | {"st_ino": 0}),
        )

    @contextlib.contextmanager
    def listing(path):
        with scandir(path) as entries:
            yield map(as_on_windows, entries)

    monkeypatch.setattr(os, "scandir", listing)
    found = read("prices.csv", PRICES)
    assert (found["close"], found.codes) == ([1], [])


def test_a_file_that_is_in_use_says_to_close_it(read, monkeypatch):
    def write_and_hold(path):
        path.write_text(PRICES)
        monkeypatch.setattr(Path, "open", failing(errno.EACCES))

    [finding] = read("prices.csv", write_and_hold).findings
    assert (finding.code, finding.remedy[:8]) == ("unreadable_file", "Close it")


def test_accents_in_a_file_name_as_macos_may_store_them(read):
    name = unicodedata.normalize("NFD", "prices/ÖMV.csv")
    settings = "files: {prices/ÖMV.csv: {scale: {close: 2}}}"
    found = read(name, "date,close\n2024-01-02,1\n", settings)
    assert (found.values, found.codes) == ([("2024-01-02", "ÖMV", 2)], [])


@pytest.mark.parametrize(("refusals", "content"), [(3, b"new"), (99, b"old")])
def test_windows_replaces_a_file_once_its_reader_lets_go(
    tmp_path, monkeypatch, platform, refusals, content
):
    answers = iter([failing(errno.EACCES)] * refusals + [Path.replace])
    target = tmp_path / "HEAD"
    target.write_bytes(b"old")
    platform("win32")
    monkeypatch.setattr(Path, "replace", lambda *paths: next(answers)(*paths))
    with pytest.raises(PermissionError) if content == b"old" else contextlib.nullcontext():
        atomic_files.replace(target, b"new", tmp_path)
    assert target.read_bytes() == content


def test_only_a_folder_may_be_beyond_syncing(tmp_path, monkeypatch, platform):
    platform("linux")
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    atomic_files.sync(tmp_path)
    with pytest.raises(OSError, match="Invalid argument"):
        atomic_files.sync(tmp_path / "file")
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(OSError, match="Input/output"):
        atomic_files.sync(tmp_path)


@pytest.mark.parametrize(("is_share", "expected"), [(False, ["full"]), (True, ["plain"])])
def test_macos_flushes_the_drives_cache_where_it_can(
    tmp_path, monkeypatch, platform, is_share, expected
):
    calls = []
    control = failing(errno.ENOTSUP) if is_share else lambda _, command: calls.append(command)
    platform("darwin")
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(F_FULLFSYNC="full", fcntl=control))
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    atomic_files.sync(tmp_path)
    assert calls == expected
