"""A temporary folder in which DataFrames and dicts become the files that the pipeline reads."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from index_pipeline.api.notebook.arguments import as_location, as_path, wrong_argument
from index_pipeline.api.notebook.documents import write_document
from index_pipeline.api.notebook.frames import parquet_of
from index_pipeline.common.errors import DataError, PipelineError, did_you_mean
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.layout.headers import normalise_header, snake_case
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.rulebooks.loader import available
from index_pipeline.rulebooks.step_files import split_name

_UNNAMED = "backtest"  # the id of a dict that has no name
_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,79}")
# What a dict of tables may hold besides them, as a data folder may.
_DOCUMENTS = {"settings": SETTINGS_FILE, "reference": "reference.yaml"}
_RULEBOOKS = "rulebooks"
_TABLE_FILE = re.compile(rf"\b({'|'.join(INPUT_TABLES)})\.parquet\b")


@dataclass
class Workspace:
    """The files of one call. Messages about them speak of what the user gave."""

    root: Path
    data: Path
    fingerprint: str = ""  # changes whenever the data may have changed

    @property
    def has_frames(self) -> bool:
        """Whether the data were given as DataFrames."""
        return self.data.parent == self.root

    def rulebook(self, index: object, index_id: str | None = None) -> str:
        """Give what the pipeline takes for an index: its id or its path. A dict is written out."""
        if not isinstance(index, Mapping):
            if index_id is not None:
                raise PipelineError("`index_id` is for rules in a dict. A file's id is its name.")
            return as_location("index", index, "an id, a rulebook's path or a dict of rules")
        index_id = _id_of(index) if index_id is None else _checked_id(index_id)
        # A folder for each, since two dicts of one call may have the same name.
        path = Path(tempfile.mkdtemp(prefix="rules-", dir=self.root)) / f"{index_id}.yaml"
        self._write_rules(index, path)
        return str(path)

    def _write_rules(self, rules: Mapping[str, object], path: Path) -> None:
        if isinstance(rules.get("prices"), pd.DataFrame):
            raise PipelineError("`index` holds DataFrames. Are `index` and `data` swapped?")
        parent = rules.get("extends")
        if isinstance(parent, str | os.PathLike):
            rules = {**rules, "extends": self._located(os.fspath(parent))}
        elif parent is not None:
            hint = "To build on another dict, write `other | changes`."
            raise wrong_argument("extends", "an id or a rulebook's path", parent, hint)
        write_document(rules, path, f"the rulebook {path.stem}")
        for file in _step_files(rules):
            _link(file, path.parent)

    def _located(self, parent: str) -> str:
        """A dict has no folder of its own, so its paths start from the working directory."""
        if parent in available(self.data):
            return parent
        for suffix in ("", ".yaml", ".yml"):
            path = as_path("extends", parent + suffix)
            if path.is_file():
                return str(path.absolute())
        return parent

    def write_tables(self, tables: Mapping[object, object]) -> None:
        """Write a dict of DataFrames as the data folder."""
        if "variants" in tables or "extends" in tables:
            raise PipelineError("`data` holds rules. Are `index` and `data` swapped?")
        known = [*INPUT_TABLES, *_DOCUMENTS, _RULEBOOKS]
        for name in tables:
            if name not in known:
                hint = did_you_mean(name, known) or f" The tables are {', '.join(INPUT_TABLES)}."
                raise PipelineError(f"`data` has '{name}', which is not a table.{hint}")
        self.data.mkdir()
        digest = hashlib.sha256()
        for name, table in INPUT_TABLES.items():
            if name in tables:
                content = parquet_of(tables[name], table)
                (self.data / f"{name}.parquet").write_bytes(content)
                digest.update(name.encode())
                digest.update(content)
        for name in ("securities", "prices"):
            if name not in tables and "series" not in tables:
                raise PipelineError(f"`data` has no table '{name}'. See docs/data.md.")
        for name, file in _DOCUMENTS.items():
            if name in tables:
                write_document(tables[name], self.data / file, f"data['{name}']")
                digest.update((self.data / file).read_bytes())
        self.fingerprint = digest.hexdigest()
        self._write_rulebooks(tables.get(_RULEBOOKS, {}))

    def _write_rulebooks(self, rulebooks: object) -> None:
        if not isinstance(rulebooks, Mapping) or not all(
            isinstance(rules, Mapping) for rules in rulebooks.values()
        ):
            raise PipelineError(f"data['{_RULEBOOKS}'] must have a dict of rules for each id.")
        for index_id, rules in rulebooks.items():
            self._write_rules(rules, self.data / _RULEBOOKS / f"{_checked_id(index_id)}.yaml")

    def reworded(self, text: str) -> str:
        """Put the user's own names in place of those of the temporary files."""
        root, slash = re.escape(str(self.root)), r"[/\\]"
        rules_folder = rf"{root}{slash}(?:rules-\w+|data{slash}{_RULEBOOKS}){slash}"
        text = re.sub(rf"(?<!rulebook file ){rules_folder}([\w-]+)\.yaml", r"the rulebook \1", text)
        text = re.sub(rf"{rules_folder}|{root}{slash}data{slash}", "", text)
        if self.has_frames:
            text = _TABLE_FILE.sub(r"\1", text)
            for name, file in _DOCUMENTS.items():
                text = text.replace(file, f"data['{name}']")
        return text

    def reworded_finding(self, finding: Finding) -> Finding:
        """Give a finding with the user's own names in place of those of the temporary files."""
        return replace(
            finding,
            file=finding.file and self.reworded(finding.file),
            message=self.reworded(finding.message),
            remedy=self.reworded(finding.remedy),
        )


@contextmanager
def workspace(data: object) -> Iterator[Workspace]:
    """Lay out the argument `data`, a folder or a dict of DataFrames, until the block ends."""
    with tempfile.TemporaryDirectory(prefix="index-pipeline-") as folder:
        space = Workspace(Path(folder), Path(folder) / "data")
        try:
            if isinstance(data, Mapping):
                space.write_tables(data)
            else:
                space.data = _data_folder(data)
                space.fingerprint = repr((space.data.resolve(), scan(space.data)))
            yield space
        except DataError as error:
            error.findings[:] = map(space.reworded_finding, error.findings)
            row = next((finding.row for finding in error.findings if finding.row), None)
            if row and space.has_frames:
                error.add_note(f"Rows are counted from 1: row {row} is .iloc[{row - 1}].")
            raise
        except PipelineError as error:
            error.args = (space.reworded(str(error)),)
            raise


def _data_folder(data: object) -> Path:
    wanted = "a data folder's path, or a dict of DataFrames by table name"
    hint = "For example {'securities': securities, 'prices': prices}."
    path = as_path("data", data, wanted, hint)
    if not path.is_dir():
        raise PipelineError(f"There is no data folder {path}. `index-pipeline init` makes one.")
    return path


def _step_files(rules: object) -> Iterator[Path]:
    """List the files of the Python steps that are named as steps.py:function."""
    if isinstance(rules, Mapping):
        step = rules.get("python")
        in_file = split_name(step) if isinstance(step, str) else None
        if in_file:
            yield Path(in_file[0])
        rules = list(rules.values())
    if isinstance(rules, list | tuple):
        for item in rules:
            yield from _step_files(item)


def _link(file: Path, folder: Path) -> None:
    """Make a file of the working directory appear beside a rulebook. The loader reports faults."""
    if file.is_absolute() or ".." in file.parts or not file.is_file() or (folder / file).exists():
        return
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    try:
        (folder / file).symlink_to(file.absolute())  # so that its __file__ is the user's
    except OSError:  # Windows may allow no links
        shutil.copyfile(file, folder / file)


def _id_of(rules: Mapping[str, object]) -> str:
    """Make an id of a dict's name, as one would name its file: Top Three is top_three."""
    name = rules.get("name")
    words = snake_case(name).split("_") if isinstance(name, str) else []
    index_id = "_".join(normalise_header(word) for word in words)[:80]
    return index_id if _ID.fullmatch(index_id) else _UNNAMED


def _checked_id(index_id: object) -> str:
    if not isinstance(index_id, str) or not _ID.fullmatch(index_id):
        raise wrong_argument("index_id", "text of letters, digits, _ and -", index_id)
    return index_id
