"""The store where files behave as on Windows, by simulation."""

import getpass
import os
import sys
from pathlib import Path

import pytest

from index_pipeline import StoreError
from index_pipeline.common import atomic_files
from index_pipeline.store import warehouse
from index_pipeline.store.store import Store, current_user


def test_a_reader_waits_while_the_head_is_being_replaced(market, monkeypatch):
    market.stock("A")
    store = Store(market.run().store)
    number, read_bytes, refusals = store.head().number, Path.read_bytes, [PermissionError()] * 2

    def refusing_twice(path):
        if refusals:
            raise refusals.pop()
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", refusing_twice)
    monkeypatch.setattr(sys, "platform", "win32")
    assert store.head().number == number


def test_a_warehouse_that_is_held_open_loses_no_day_and_says_so(market, monkeypatch):
    market.stock("A")
    move = atomic_files.move

    def held_open(source, target):
        if target.name == warehouse.NAME:
            raise PermissionError
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="Close any program"):
        patch.setattr(atomic_files, "move", held_open)
        market.run()
    assert max(market.run().series()) == market.last
    assert (market.store / warehouse.NAME).exists()


def test_a_user_without_a_name_or_a_uid(monkeypatch):
    def no_pwd_module():
        raise ImportError

    monkeypatch.delenv("INDEX_PIPELINE_USER", raising=False)
    monkeypatch.setattr(getpass, "getuser", no_pwd_module)
    monkeypatch.delattr(os, "getuid")
    assert current_user() == "unknown"
