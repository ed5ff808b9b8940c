"""What `index-pipeline init` writes into a new data folder."""

from pathlib import Path

from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.settings import SETTINGS_FILE

_HERE = Path(__file__).parent


def write_starter(folder: Path) -> tuple[list[str], list[str]]:
    """Write the starter files that a folder lacks. Returns the names written and those kept."""
    folder.mkdir(parents=True, exist_ok=True)
    # A second file of the same table or settings, under another suffix, would only raise doubts.
    present = {f"{file.table}.csv": file.name.partition("/")[0] for file in scan(folder).files}
    if (folder / "settings.yml").exists():
        present[SETTINGS_FILE] = "settings.yml"
    written = []
    kept = []
    for name, content in _contents().items():
        if name not in present and _create(folder / name, content):
            written.append(name)
        else:
            kept.append(present.get(name, name))
    return written, kept


def _create(path: Path, content: str) -> bool:
    path.parent.mkdir(exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


def _contents() -> dict[str, str]:
    def packaged(name: str) -> str:
        return (_HERE / name).read_text(encoding="utf-8")

    tables = INPUT_TABLES.values()
    return {
        **{f"{table.name}.csv": ",".join(table.by_name) + "\n" for table in tables},
        SETTINGS_FILE: packaged("settings.yaml"),
        "rulebooks/my_index.yaml": packaged("my_index.yaml"),
        "README.md": "\n".join([packaged("introduction.md"), *map(_describe_table, tables)]),
    }


def _describe_table(table: Table) -> str:
    lines = [f"### {table.name}", "", table.description, ""]
    lines += ["| column | kind | meaning |", "|---|---|---|"]
    for column in table.columns:
        name = f"**{column.name}**" if column.required else column.name
        choices = f" One of: {', '.join(column.choices)}." if column.choices else ""
        lines.append(f"| {name} | {column.kind} | {column.description}{choices} |")
    return "\n".join(lines) + "\n"
