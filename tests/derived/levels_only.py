"""A data folder that has nothing but `series`, `fx` and the rulebooks of derived indices."""

from pathlib import Path

import pytest
import yaml

import index_pipeline
from tests.support.commands import as_json, command
from tests.support.tiny_market import run, sessions

FRIDAY, MONDAY, TUESDAY, WEDNESDAY = "2024-03-01", "2024-03-04", "2024-03-05", "2024-03-06"


def derived(text, base=1000, base_date=None):
    """A rulebook with the keys of `text`: in dollars, on weekdays."""
    variants = {"gross": {"base_value": base} | ({"base_date": base_date} if base_date else {})}
    usual = {"name": "Derived", "currency": "USD", "calendar": "weekdays", "variants": variants}
    return yaml.safe_dump(usual | yaml.safe_load(text), sort_keys=False)


class LevelsOnly:
    def __init__(self, root: Path):
        self.root, self.data, self.store = root, root / "data", root / "store"
        (self.data / "rulebooks").mkdir(parents=True)
        self.values = {}

    def series(self, name, values, first=FRIDAY):
        """`values` by day, or a list for the weekdays from `first` on."""
        if isinstance(values, list):
            values = dict(zip(sessions("weekdays", first, "2026-12-31"), values, strict=False))
        self.values.setdefault(name, {}).update(values)
        rows = [
            f"{day},{each},{value!r}\n"
            for each, by_day in self.values.items()
            for day, value in by_day.items()
            if value is not None
        ]
        (self.data / "series.csv").write_text("date,name,value\n" + "".join(rows))

    def fx(self, currency, rates):
        rows = [f"{day},{currency},{rate!r}\n" for day, rate in rates.items()]
        (self.data / "fx.csv").write_text("date,currency,usd_per_unit\n" + "".join(rows))

    def rules(self, text, index="child", **base):
        (self.data / "rulebooks" / f"{index}.yaml").write_text(derived(text, **base))

    def run(self, index="child", store="store", **options):
        return run(self.data, self.root / store, index, **options)

    def errors(self, index="child", **options):
        with pytest.raises(index_pipeline.DataError) as raised:
            self.run(index, **options)
        return raised.value.findings

    def levels(self, index="child"):
        return list(index_pipeline.levels(self.store, index)["level"])

    def restate(self, *options):
        folders = ("--data", self.data, "--store", self.store)
        return as_json("restate", *folders, "--reason", "a correction", *options)

    def accept(self, name):
        command("accept", "--store", self.store, name, "--reason", "looked at")

    def explain(self, day, index="child"):
        return as_json("explain", "--store", self.store, "--index", index, "--date", day)

    def states(self):
        return {row["index_id"]: row["state"] for row in as_json("status", "--store", self.store)}

    def verify(self):
        command("verify", "--store", self.store)
