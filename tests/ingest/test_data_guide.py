"""docs/data.md says what the code does."""

import dataclasses
from pathlib import Path

import pytest

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.settings import ReadOptions, load_settings

GUIDE = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
BOUNDS = {"positive": ", above 0", "non_negative": ", 0 or more", "fraction": ", 0 to 1", None: ""}


def column_table(table: Table) -> str:
    lines = ["| Column | Type | Meaning |", "|---|---|---|"]
    for column in table.columns:
        choices = f" One of {', '.join(column.choices)}." if column.choices else ""
        name = f"**`{column.name}`**" if column.required else f"`{column.name}`"
        kind = column.kind + BOUNDS[column.bound]
        lines.append(f"| {name} | {kind} | {column.description}{choices} |")
    key = ", ".join(f"`{name}`" for name in table.key)
    return f"### {table.name}\n\n{table.description} Key: {key}.\n\n" + "\n".join(lines) + "\n\n"


@pytest.mark.parametrize("name", INPUT_TABLES)
def test_each_table_is_described_as_it_is_declared(name):
    expected = column_table(INPUT_TABLES[name])
    assert expected in GUIDE, f"docs/data.md should say:\n{expected}"


def test_each_setting_is_described():
    assert [f.name for f in dataclasses.fields(ReadOptions) if f"| `{f.name}` |" not in GUIDE] == []


def test_the_example_settings_load(tmp_path):
    (tmp_path / "settings.yaml").write_text(GUIDE.split("```yaml\n")[1].split("```")[0])
    reading = load_settings(tmp_path / "settings.yaml").reading("prices", "prices/frankfurt_1.csv")
    assert (reading.date_order, reading.decimal_mark) == ("day_first", ",")


def test_the_limits_are_stated():
    for limit in (limits.MAX_ROWS, limits.MAX_COLUMNS, limits.MAX_WORKBOOK_CELLS):
        assert f"{limit:,}" in GUIDE
    assert f"{limits.MAX_FILE_BYTES // 10**9} GB" in GUIDE
    assert f"{limits.MAX_EXPANSION} times" in GUIDE
