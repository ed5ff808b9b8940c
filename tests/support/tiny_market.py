"""Tiny markets for tests: a data folder from a few lines, run through the public API.

    market = Market(tmp_path)  # or the fixture `market`
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 110)
    assert market.run().level("2024-02-02") == exactly(50 * 110 / 100 + 50)

Days are ISO text. Without a rulebook, the index is PLAIN: equal weights, 100 on 2024-01-31.
"""

import csv
import datetime as dt
import re
import textwrap
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
import yaml

import index_pipeline
from index_pipeline.common.schema.inputs import CLASSIFICATIONS, FUNDAMENTALS, SECURITIES
from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.rulebooks.loader import load
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

PLAIN = """
name: Plain
currency: USD
calendar: weekdays
variants: {price: {base_value: 100}, gross: {base_value: 100}, net: {base_value: 100}}
reviews: {months: monthly, effective: {day: last session}}
weighting: {by: equal}
"""
SHARED = Path(__file__).resolve().parents[3] / "shared"

Row = dict[str, Any]


def exactly(expected: Any) -> Any:
    """Equal but for the last digits of a float."""
    return pytest.approx(expected, rel=1e-12, abs=1e-14)


@cache
def sessions(exchange: str, first: str, last: str) -> list[str]:
    days = Calendars()[exchange].between(*map(dt.date.fromisoformat, (first, last)))
    return [str(day) for day in days]


class Market:
    """Every security closes on each session of its exchange from `first` to `last`."""

    def __init__(self, folder: Path, first: str = "2024-01-29", last: str = "2024-02-09") -> None:
        self.folder, self.data, self.store = folder, folder / "data", folder / "store"
        self.first, self.last = first, last
        self.index = "plain"  # what `run` and `decide` are about, unless told
        self.tables: dict[str, list[Row]] = defaultdict(list)
        self.rulebooks: dict[str, str] = {}
        self._quotes: dict[str, dict[str, Row]] = {}  # per security, what changes from each day
        self._halts: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._rates: dict[str, dict[str, float]] = defaultdict(dict)

    def span(self, first: str, last: str) -> "Market":
        self.first, self.last = first, last
        return self

    def stock(
        self,
        name: str,
        close: float = 100,
        *,
        shares: float | None = 10e6,
        volume: float | None = 1e6,
        free_float: float | None = 1,
        country: str = "US",
        **columns: Any,
    ) -> None:
        """`columns` are those of securities; any other goes to classifications."""
        master = {key: columns.pop(key) for key in list(columns) if key in SECURITIES.by_name}
        countries = {
            f"country_{kind}": country for kind in ("listing", "incorporation", "domicile")
        }
        usual = {"name": name, "issuer_id": name, "security_type": "common", "exchange": "XNYS"}
        usual |= {"currency": "USD", **countries, "listing_date": "2000-01-03"}
        self.add("securities", security_id=name, **usual | master)
        self._quotes[name] = {"": {"close": close, "volume": volume}}
        if shares is not None:
            self.report(name, "2000-01-03", shares, free_float)
        self.classify(name, "2000-01-03", **columns)

    def stocks(self, **closes: float) -> None:
        for name, close in closes.items():
            self.stock(name, close)

    def price(self, name: str, since: str, close: float | None = None, **columns: Any) -> None:
        """From `since` on: another close, `volume`, or column of one's own."""
        changes = columns if close is None else {"close": close, **columns}
        self._quotes[name].setdefault(since, {}).update(changes)

    def halt(self, name: str, first: str, last: str = "9999") -> None:
        """No closes from `first` to `last`, both included."""
        self._halts[name].append((first, last))

    def report(
        self, name: str, date: str, shares: float, free_float: float | None = 1, **columns: Any
    ) -> None:
        row = {"shares_outstanding": shares, "free_float": free_float, **columns}
        self.add("fundamentals", date=date, security_id=name, **row)

    def classify(self, name: str, date: str, **columns: Any) -> None:
        """A new row of classifications; what is not given stays as in the last one."""
        self._follow("classifications", name, date, columns)

    def relist(self, name: str, date: str, **columns: Any) -> None:
        """A dated row of securities; what is not given stays as in the last one."""
        self._follow("securities", name, date, columns)

    def _follow(self, table: str, name: str, date: str, columns: Row) -> None:
        earlier = [{}, *(row for row in self.tables[table] if row["security_id"] == name)][-1]
        self.add(table, **earlier | {"date": date, "security_id": name} | columns)

    def action(
        self,
        name: str,
        ex_date: str,
        type: str,
        *,
        ratio: float | None = None,
        amount: float | None = None,
        other: str | None = None,
        currency: str | None = None,
    ) -> None:
        terms = {"ratio": ratio, "amount": amount, "other_security_id": other, "currency": currency}
        self.add("corporate_actions", ex_date=ex_date, security_id=name, type=type, **terms)

    def fx(self, currency: str, usd_per_unit: float, since: str = "") -> None:
        """A rate for every weekday from `since` on."""
        self._rates[currency][since] = usd_per_unit

    def withhold(self, country: str, rate: float, since: str | None = None) -> None:
        self.add("withholding", country=country, date=since, rate=rate)

    def decide(
        self, name: str, date: str, action: str, other: str | None = None, index: str | None = None
    ) -> None:
        row = {"action": action, "other_security_id": other, "reason": "a test"}
        self.add("decisions", date=date, index_id=index, security_id=name, **row)

    def holiday(self, exchange: str, date: str, status: str = "closed") -> None:
        self.add("holidays", exchange=exchange, date=date, status=status)

    def add(self, table: str, **row: Any) -> None:
        self.tables[table].append(row)

    def rules(self, text: str = "", index: str = "plain") -> str:
        """A rulebook in the data folder. Unless it `extends`, PLAIN lends the keys it lacks."""
        document = yaml.safe_load(text) or {}
        if "extends" not in document:
            document = yaml.safe_load(PLAIN) | document
        self.rulebooks[index], self.index = yaml.safe_dump(document, sort_keys=False), index
        return index

    def borrow(self, builtin: str, *sections: str, text: str = "") -> str:
        """PLAIN with some sections of a built-in rulebook, and the keys of `text`."""
        lent = {section: load(builtin).document[section] for section in sections}
        return self.rules(yaml.safe_dump(lent, sort_keys=False) + textwrap.dedent(text))

    def _prices(self) -> list[Row]:
        rows = []
        holidays = self.tables["holidays"]
        for name, changes in self._quotes.items():
            master = next(row for row in self.tables["securities"] if row["security_id"] == name)
            exchange = master["exchange"] or "weekdays"
            status = {row["date"]: row["status"] for row in holidays if row["exchange"] == exchange}
            days = {*sessions(exchange, self.first, self.last), *status}
            first = max(self.first, master["listing_date"] or "")
            for day in sorted(days):
                halted = any(start <= day <= end for start, end in self._halts[name])
                if first <= day <= self.last and status.get(day) != "closed" and not halted:
                    rows.append({"date": day, "security_id": name})
                    for since in sorted(changes):
                        rows[-1] |= changes[since] if since <= day else {}
        return rows

    def _fx(self) -> list[Row]:
        return [
            {"date": day, "currency": currency, "usd_per_unit": rates[max(known)]}
            for currency, rates in self._rates.items()
            for day in sessions("weekdays", self.first, self.last)
            if (known := [since for since in rates if since <= day])
        ]

    def write(self) -> Path:
        """Writes the data folder anew, and returns it."""
        if self.index == "plain" and "plain" not in self.rulebooks:
            self.rules()
        (self.data / "rulebooks").mkdir(parents=True, exist_ok=True)
        for index, text in self.rulebooks.items():
            (self.data / "rulebooks" / f"{index}.yaml").write_text(text)
        made = {
            "prices": self._prices() + self.tables["prices"],
            "fx": self._fx() + self.tables["fx"],
            "decisions": [
                row | {"index_id": row["index_id"] or Path(self.index).stem}
                for row in self.tables["decisions"]
            ],
        }
        complete = {table.name: list(table.by_name) for table in (CLASSIFICATIONS, FUNDAMENTALS)}
        for table, rows in (self.tables | made).items():
            path = self.data / f"{table}.csv"
            path.unlink(missing_ok=True)
            if rows:
                names = dict.fromkeys([*complete.get(table, ()), *(k for row in rows for k in row)])
                with path.open("w", newline="") as file:
                    writer = csv.DictWriter(file, names)
                    writer.writeheader()
                    writer.writerows(rows)
        return self.data

    def run(
        self,
        index: str | Path | None = None,
        *,
        start: str | None = None,
        end: str | None = None,
        store: str = "store",
    ) -> "Result":
        """A second run on the same `store` goes on from the first."""
        self.index = str(index or self.index)
        return run(self.write(), self.folder / store, self.index, start=start, end=end)

    def errors(self, index: str | None = None, **options: Any) -> list[str]:
        """The codes of the errors that stop a run; none if it succeeds."""
        try:
            self.run(index, **options)
        except index_pipeline.DataError as error:
            return sorted({finding.code for finding in error.findings})
        return []


def run(data: Path, store: Path, index: str | Path, **options: Any) -> "Result":
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        index_pipeline.run(data, store, index, **options)
    said = "\n".join(str(warning.message) for warning in caught)
    shown = set(re.findall(r"^warning (\w+)", said, re.MULTILINE))
    counts = "".join(re.findall(r"^Touching no index.*", said, re.MULTILINE))
    return Result(store, Path(index).stem, shown, set(re.findall(r"\d ([a-z_]+)", counts)))


@dataclass
class Result:
    store: Path
    index: str
    warnings: set[str]  # their codes
    only_counted: set[str] = field(default_factory=set)  # the warnings that touch no index

    @cached_property
    def levels(self) -> pd.DataFrame:
        return _with_text_dates(index_pipeline.levels(self.store, self.index))

    @cached_property
    def reviews(self) -> pd.DataFrame:
        return _with_text_dates(index_pipeline.reviews(self.store, self.index))

    def series(self, variant: str | None = None, column: str = "level") -> dict[str, float]:
        """By day. Here and below, the variant is by default the index's first."""
        rows = self.levels[self.levels["variant"] == (variant or self.levels["variant"][0])]
        return dict(zip(rows["date"], rows[column], strict=True))

    def level(self, day: str, variant: str | None = None) -> float:
        return self.series(variant)[day]

    def divisor(self, day: str, variant: str | None = None) -> float:
        return self.series(variant, "divisor")[day]

    def held(
        self, day: str, column: str = "weight", variant: str | None = None
    ) -> dict[str, float]:
        """A column of the holdings that made a close: weight, index_shares, price or fx."""
        rows = index_pipeline.holdings(self.store, self.index, day, variant=variant)
        return dict(zip(rows["security_id"], rows[column], strict=True))

    def factor(self, name: str, day: str, variant: str | None = None) -> float:
        """A member's index shares at a close, over those at the close before."""
        days = list(self.series(variant))
        before = self.held(days[days.index(day) - 1], "index_shares", variant)
        return self.held(day, "index_shares", variant)[name] / before[name]

    def table(self, name: str) -> pd.DataFrame:
        """Any of the stored tables, such as `universe` or `screens`."""
        rows = StoredIndex.latest(Store(self.store), self.index).table(name)
        return _with_text_dates(rows.to_pandas(date_as_object=False))

    def measured(self, column: str, day: str, table: str = "universe") -> dict[str, float]:
        """What a review read on its selection or fixing day."""
        rows = self.table(table).query("date == @day")
        return dict(zip(rows["security_id"], rows[column], strict=True))

    def members(self, day: str) -> set[str]:
        return set(self.held(day))

    def weights(self, effective: str | None = None) -> dict[str, float]:
        """The target weights of the review effective on that day; by default of the first."""
        days = self.reviews["effective_date"]
        rows = self.reviews[days == (effective or days[0])]
        assert len(rows), f"no review took effect on {effective}, only on {sorted(set(days))}"
        return dict(zip(rows["security_id"], rows["weight"], strict=True))

    def picks(self, effective: str | None = None) -> set[str]:
        return set(self.weights(effective))

    @property
    def dates(self) -> list[tuple[str, ...]]:
        """Each review's kind, and its selection, fixing and effective day."""
        rows = self.reviews[["kind", "selection_date", "fixing_date", "effective_date"]]
        return list(rows.drop_duplicates().itertuples(index=False, name=None))


def _with_text_dates(rows: pd.DataFrame) -> pd.DataFrame:
    dates = [name for name in rows.columns if name.endswith("date")]
    return rows.assign(**{name: rows[name].dt.strftime("%Y-%m-%d") for name in dates})
