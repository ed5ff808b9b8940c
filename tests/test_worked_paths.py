"""The worked path that opens each job's page, run as it is written."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.commands import command, csv_rows

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.exhaustive


@pytest.fixture(autouse=True)
def in_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())


def blocks(page, language):
    first_section = (ROOT / "docs" / page).read_text("utf-8").split("\n## ")[1]
    return re.findall(rf"```{language}\n(.*?)```", first_section, re.DOTALL)


def follow(page):
    """Run a page's commands, and check that they print what it shows. Returns all they printed."""
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "index-pipeline":
            printed += command(*words, ok="# exits with 1" not in line).output
        elif program == "export":
            os.environ.update(word.split("=") for word in words)
        else:
            subprocess.run(line, shell=True, check=True)
    shown = "".join(blocks(page, "text")).splitlines()
    assert [line for line in shown if line not in printed] == []
    return printed


def test_from_a_download_to_a_level():
    Path("ACME.csv").write_text(blocks("vendors.md", "csv")[0])
    follow("vendors.md")
    prices = csv_rows(Path("my-data/prices/ACME.csv").read_text())
    # Before the split 24.50 was 98, and before the dividend of 4 × 0.50 it was 100.
    assert [float(row["close"]) for row in prices] == [100, 98, 24.5]


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")
def test_a_first_evening_and_its_delivery():
    follow("runbook.md")
    Path("desk/delivery.yaml").write_text(blocks("delivery.md", "yaml")[0])
    assert "awaiting approval" in follow("delivery.md")
    levels = "ise_cloud/2024-06-28/v1/levels.csv"
    assert Path("archive", levels).read_bytes() == Path("files", levels).read_bytes()


def test_a_first_export():
    assert "4.5" in follow("publishing.md")
    changes = csv_rows(Path("files/ise_cloud/2024-06-20/v1/coming_changes.csv").read_text())
    [row] = [row for row in changes if (row["security_id"], row["variant"]) == ("ALDRE", "price")]
    assert row["trade_date"] == "2024-06-21"
    assert float(row["scaled_shares_after"]) < float(row["scaled_shares_before"])
