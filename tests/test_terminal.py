"""Terminals and shells of other systems, by simulation."""

import errno
import os
import subprocess
import sys

import pytest

from index_pipeline.cli import terminal


@pytest.mark.exhaustive
def test_ids_in_any_alphabet_survive_a_redirect_in_a_windows_code_page(market):
    market.stock("トヨタ")
    store = market.run().store
    words = ["holdings", "--store", store, "--index", "plain", "--date", "2024-02-01"]
    done = subprocess.run(
        [sys.executable, "-m", "index_pipeline", *words, "--format", "csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "トヨタ" in done.stdout.decode("utf-8")


def test_windows_quotes_and_closed_pipes(monkeypatch):
    closed_pipe, bad_name = OSError(errno.EINVAL, "Invalid"), OSError(errno.EINVAL, "Invalid", "a?")
    assert terminal.quoted_for_shell("my data") == "'my data'"
    assert not terminal.reader_has_left(closed_pipe)
    monkeypatch.setattr(sys, "platform", "win32")
    assert terminal.quoted_for_shell("my data") == '"my data"'
    assert terminal.reader_has_left(closed_pipe)
    assert not terminal.reader_has_left(bad_name)
