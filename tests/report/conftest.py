"""A small store whose every figure can be worked out by hand, and a reader for the pages.

The index `index` holds the three largest at equal weights. Every close is 10, except that A goes
to 13 on 16 January and to 11.5 on 6 February, and B to 10.6 on 12 March. D replaces C on
29 February. B's close of 5 March is restated from 10 to 10.3.
"""

import csv
import datetime as dt
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from index_pipeline.pipeline.accept import accept_findings
from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.pipeline.run import run_indices
from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store

MARKUP = '</script><b id="markup">A & "Co"</b><img src=x>'
DAYS = [day.item() for day in np.arange("2023-12-01", "2024-03-30", dtype="datetime64[D]")]
WEEKDAYS = [day for day in DAYS if day.weekday() < 5]
LAST_EVENING = dt.datetime(2024, 3, 29, 23, tzinfo=dt.UTC)
# Country, sector, millions of shares, free float and listing date.
SECURITIES = {
    "A": ("US", MARKUP, 100, 1, "2020-01-02"),
    "B": ("GB", "Hardware", 80, 1, "2020-01-02"),
    "C": ("US", "Software", 60, 1, "2020-01-02"),
    "D": ("US", "Hardware", 50, 1, "2020-01-02"),
    "NEAR": ("US", "Software", 9, 1, "2020-01-02"),
    "FAR": ("US", "Tobacco", 5, 1, "2020-01-02"),
    "TWO_STEPS": ("US", "Software", 9.5, 0.19, "2020-01-02"),
    "TWO_TESTS": ("US", "Software", 20, 0.19, "2023-12-01"),
    "YOUNG": ("US", "Software", 20, 1, "2023-12-01"),
}
RULEBOOK = """
name: '{name}'
currency: USD
calendar: weekdays
variants: {variants}
inputs: {{sector: text}}
reviews: {{months: [2, 12], effective: {{day: last session}}}}
screens:
  size: {{require: market_cap >= {size}}}
  standing: {{require: [free_float >= 20%, listing_date <= selection_date - 3 months]}}
  sector: {{require: sector != Tobacco}}
picks:
  largest: {{by: market_cap, count: 3}}
weighting: {{by: equal}}
"""
INDICES = {
    "index": (
        MARKUP,
        "{price: {base_value: 100, base_date: 2023-12-29},"
        " gross: {base_value: 1000, base_date: 2024-02-01}}",
        "100M",
    ),
    "one_day": (
        "One Day",
        "{price: {base_value: 50, base_date: 2024-06-28},"
        " gross: {base_value: 100, base_date: 2024-03-29}}",
        "100M",
    ),
    "nobody": ("Nobody", "{price: {base_value: 100, base_date: 2023-12-29}}", "100B"),
}


def write_csv(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


def close(security, day):
    if security == "A" and day >= dt.date(2024, 1, 16):
        return 11.5 if day >= dt.date(2024, 2, 6) else 13
    return 10.6 if security == "B" and day >= dt.date(2024, 3, 12) else 10


def write_data(data):
    halted = {("C", dt.date(2024, 1, day)) for day in range(22, 27)}
    halted |= {("B", dt.date(2024, 2, day)) for day in range(5, 10)}
    write_csv(
        data / "prices" / "1.csv",
        "date security_id close",
        [(d, s, close(s, d)) for d in WEEKDAYS for s in SECURITIES if (s, d) not in halted],
    )
    write_csv(
        data / "securities.csv",
        "security_id name currency country_domicile listing_date",
        [
            (s, MARKUP if s == "A" else f"{s.title()} Inc", "USD", country, listed)
            for s, (country, *_, listed) in SECURITIES.items()
        ],
    )
    write_csv(
        data / "fundamentals.csv",
        "date security_id shares_outstanding free_float",
        [(DAYS[0], s, row[2] * 1e6, row[3]) for s, row in SECURITIES.items()]
        + [("2024-02-01", "D", 70e6, 1)],
    )
    write_csv(
        data / "classifications.csv",
        "date security_id sector iaas saas",
        [(DAYS[0], s, row[1], s == "A", True) for s, row in SECURITIES.items()],
    )
    (data / "rulebooks").mkdir()
    for index_id, (name, variants, size) in INDICES.items():
        text = RULEBOOK.format(name=name, variants=variants, size=size)
        if index_id == "one_day":
            text += "columns: {score: {sum: {iaas: 3, saas: 1}}}"
        (data / "rulebooks" / f"{index_id}.yaml").write_text(text)


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def earlier_reports(tmp_path_factory):
    """Filled as `small_store` is built."""
    return tmp_path_factory.mktemp("earlier")


@pytest.fixture(scope="session")
def small_store(tmp_path_factory, earlier_reports):
    data, store = tmp_path_factory.mktemp("data"), Store(tmp_path_factory.mktemp("store"))
    write_data(data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INDEX_PIPELINE_USER", "ada")
        run_indices(data, store, ["index"], end=dt.date(2024, 2, 29))
        write_report(store, earlier_reports / "review-day")
        run_indices(data, store, list(INDICES))
        write_csv(data / "prices" / "2.csv", "date security_id close", [("2024-03-05", "B", 10.3)])
        run_indices(data, store, ["index"])
        write_report(store, earlier_reports / "restatement-due", moment=LAST_EVENING)
        restate_indices(data, store, f"Late close {MARKUP}", ["index"])
        accept_findings(store, ["*:C:*"], f"Halted {MARKUP}")
    return store


@pytest.fixture(scope="session")
def small_report(small_store, tmp_path_factory):
    return write_report(small_store, tmp_path_factory.mktemp("report"), moment=LAST_EVENING).parent


@pytest.fixture(scope="session")
def broad_report(tmp_path_factory):
    """500 members weighted by price, of which nothing is known but their closes, 1 to 500."""
    data, store = tmp_path_factory.mktemp("data"), Store(tmp_path_factory.mktemp("store"))
    ids = {f"S{price:03}": price for price in range(1, 501)}
    write_csv(data / "securities.csv", "security_id currency", [(s, "USD") for s in ids])
    rows = [(day, s, price) for day in WEEKDAYS[18:26] for s, price in ids.items()]
    write_csv(data / "prices.csv", "date security_id close", rows)
    (rulebook := tmp_path_factory.mktemp("rules") / "broad.yaml").write_text(
        "{name: Broad, currency: USD, calendar: weekdays, variants: {price: {base_value: 100}},"
        " reviews: {months: [12], effective: {day: last session}}, weighting: {by: price}}"
    )
    run_indices(data, store, [rulebook])
    return write_report(store, tmp_path_factory.mktemp("broad")).parent


class Page(HTMLParser):
    """A page's text and its tables' rows, each under the latest id before it."""

    def __init__(self, path: Path):
        super().__init__()
        self.tags, self._texts, self._rows = [], {}, {}
        self._id, self._cell = "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._id = dict(attrs).get("id", self._id)
        if tag == "tr":
            self._rows.setdefault(self._id, []).append([])
        elif tag == "td":
            self._cell = []
            self._rows[self._id][-1].append(self._cell)
        elif tag in ("th", "small", "dt", "dd"):
            self.handle_data(" ")

    def handle_endtag(self, tag):
        if tag == "table":
            self._cell = []

    def handle_data(self, data):
        self._cell.append(data)
        self._texts.setdefault(self._id, []).append(data)

    def text(self, *ids):
        return _tidy(part for key in ids or self._texts for part in self._texts[key])

    def rows(self, key):
        return [[_tidy(cell) for cell in row] for row in self._rows.get(key, []) if row]


def _tidy(parts):
    return " ".join("".join(parts).split())


@pytest.fixture(scope="session")
def read_page():
    return Page
