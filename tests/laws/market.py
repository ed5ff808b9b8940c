"""A market as plain rows, and what running it comes to."""

import csv
import pickle
import shutil
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from unittest import mock

import yaml

from index_pipeline import DataError
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.pipeline.run import run_indices
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

INDEX = "random"
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
# The tables whose rows arrive on their own day. Holidays and new listings are known in advance.
DATED_BY = {
    "prices": "date",
    "fx": "date",
    "series": "date",
    "fundamentals": "date",
    "classifications": "date",
    "corporate_actions": "ex_date",
    "decisions": "date",
    "constituents": "date",
    "overrides": "date",
}


@dataclass
class Market:
    tables: dict[str, list[dict]]
    rulebooks: dict[str, dict]
    days: list  # the calculation days that have prices
    start: object = None  # as `--start`
    settings: dict = field(default_factory=dict)

    def copy(self):
        return pickle.loads(pickle.dumps(self))  # far quicker than deepcopy

    @property
    def rules(self):
        return self.rulebooks[INDEX]

    def until(self, day):
        """The market as it was known on the evening of a day."""
        tables = dict(self.tables)
        for name, column in DATED_BY.items():
            tables[name] = [row for row in tables[name] if row.get("_known", row[column]) <= day]
        return Market(
            tables, self.rulebooks, [d for d in self.days if d <= day], self.start, self.settings
        )

    def write(self, data: Path):
        """Only the files that differ are written, as with a vendor's nightly delivery."""
        (data / "rulebooks").mkdir(parents=True, exist_ok=True)
        texts = {
            data / "rulebooks" / f"{index_id}.yaml": yaml.dump(
                rules, Dumper=_DUMPER, sort_keys=False
            )
            for index_id, rules in self.rulebooks.items()
        }
        if self.settings:
            texts[data / "settings.yaml"] = yaml.dump(self.settings)
        files = defaultdict(list)
        for name, rows in self.tables.items():
            for row in rows:
                files[f"{name}/{row['_file']}.csv" if "_file" in row else f"{name}.csv"].append(row)
        texts |= {data / name: _as_csv(rows) for name, rows in files.items()}
        for path in set(data.rglob("*.csv")) - texts.keys():
            path.unlink()
        for path, text in texts.items():
            path.parent.mkdir(exist_ok=True)
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        return data

    @mock.patch("index_pipeline.store.warehouse.refresh", lambda _: None)  # slow, and never read
    def run(self, folder: Path, end=None, afresh=True):
        if afresh:
            shutil.rmtree(folder, ignore_errors=True)
        data, store = self.write(folder / "data"), Store(folder / "store")
        try:
            # A derived index has its own start, so only the parent is given one.
            first = [INDEX] if self.start else list(self.rulebooks)
            errors = run_indices(data, store, first, self.start, end).errors
            # Their run would begin a parent that has no days yet, and on another day.
            children = sorted(self.rulebooks.keys() - first)
            if children and StoredIndex.find(store.head(), INDEX):
                errors += run_indices(data, store, children, None, end).errors
        except DataError as error:
            errors = error.findings
        return outcome_of(store, errors)


def _as_csv(rows):
    class Text(list):
        write = list.append

    text = Text()
    names = [name for name in dict.fromkeys(chain.from_iterable(rows)) if name[0] != "_"]
    writer = csv.DictWriter(text, names, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return "".join(text)


@dataclass
class Outcome:
    errors: list
    levels: dict = field(default_factory=dict)  # unrounded, by index, day and variant
    findings: list = field(default_factory=list)  # the open ones of the indices
    review_days: list = field(default_factory=list)  # the effective days of the main index's

    @property
    def stops(self):
        """A parent's stop has no day if the parent has published none, as after one run."""
        return {e.code if e.code == "parent_stopped" else e.name for e in self.errors}

    @property
    def days(self):
        """Those that the main index has published."""
        return sorted({day for index_id, day, _ in self.levels if index_id == INDEX})

    @property
    def last_day(self):
        return max(self.days, default=None)

    def until(self, day):
        return {key: level for key, level in self.levels.items() if key[1] <= day}


def outcome_of(store, errors):
    outcome, head = Outcome(errors), store.head()
    for index_id in index_ids(head) if head else ():
        outcome.findings += open_findings(head, index_id)
        if stored := StoredIndex.find(head, index_id):
            for row in stored.table("levels").to_pylist():
                outcome.levels[index_id, row["date"], row["variant"]] = row["unrounded_level"]
            if index_id == INDEX:
                reviews = stored.table("reviews").to_pylist()
                outcome.review_days = [
                    r["effective_date"] for r in reviews if r["kind"] == "scheduled"
                ]
    return outcome
