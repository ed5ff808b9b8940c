"""The commands of docs/shadow-an-index.md, run as they are written."""

import re
from pathlib import Path

from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly

GUIDE = (Path(__file__).parents[1] / "docs/shadow-an-index.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def test_from_a_holdings_file_and_downloads_to_a_reconciled_level(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    holdings, official, closes = blocks("csv")
    Path("holdings_2024-03-01.csv").write_text(holdings)
    Path("official.csv").write_text(official)
    Path("downloads").mkdir()
    Path("downloads/closes.csv").write_text(closes)

    imports, runs = blocks("sh")[:2]
    for line in imports.splitlines():
        command(*line.split()[1:])
    Path("my-data/rulebooks/woods.yaml").write_text(blocks("yaml")[0])
    said = [command(*line.split()[1:]) for line in runs.splitlines()]

    levels = as_json("levels", "--store", "my-store", "--index", "woods")
    # 300 × 100 + 500 × 50 + 2,000 × 10 = 75,000, which then moves by +3,000, −1,000 and +2,000.
    assert [row["level"] for row in levels] == exactly(
        [1500, 78_000 / 50, 77_000 / 50, 79_000 / 50]
    )
    assert [row["divisor"] for row in levels] == exactly([50] * 4)
    assert "warning" not in said[0].stderr
