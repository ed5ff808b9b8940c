"""Local stand-ins for Yahoo and the ECB. No test here can reach either service.

The real yfinance runs, with its HTTP layer replaced by `Yahoo`, so that its parsing and its cache
of replies are tested too.
"""

import json
import math
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

from index_pipeline.sources.vendors.online import ecb_api, retry
from index_pipeline.sources.vendors.online.fetch import fetch as fetch_into

yfinance = pytest.importorskip("yfinance")


@dataclass
class Listing:
    """The truth, as traded. The stand-in serves it split-adjusted, as Yahoo does."""

    closes: dict[str, float]
    splits: dict[str, float] = field(default_factory=dict)
    dividends: dict[str, float] = field(default_factory=dict)
    counts: list[tuple[str, float]] = field(default_factory=list)
    currency: str = "USD"
    dividend_currency: str | None = None
    exchange: str = "NMS"
    zone: str = "America/New_York"
    kind: str = "EQUITY"
    adjusts: int = 1  # how many times a split is applied to earlier days
    lists_splits: bool = True

    def at(self, day, time="09:30"):
        return int(pd.Timestamp(f"{day} {time}", tz=self.zone).timestamp())


def reply(url, status, body):
    text = body if isinstance(body, str) else json.dumps(body)
    return SimpleNamespace(
        url=url,
        text=text,
        json=lambda: json.loads(text),
        status_code=status,
        raise_for_status=lambda: None,
    )


class Yahoo:
    def __init__(self):
        self.listings = {}
        self.now = pd.Timestamp("2024-06-28 23:00", tz="UTC")
        self.outages = {}  # a part of a URL, and how many more requests for it fail
        self.requests = []
        self.errors = []  # for the next requests: a part of the URL or query, a status and a body
        self.limit = math.inf  # of requests

    def list(self, symbol, closes, **details):
        self.listings[symbol] = Listing(closes, **details)
        return self.listings[symbol]

    def get(self, url, params=None, **_):
        parts = urlsplit(url)
        symbol, query = (
            parts.path.rpartition("/")[2],
            dict(parse_qsl(parts.query)) | dict(params or {}),
        )
        self.requests.append((parts.path, query))
        if len(self.requests) > self.limit:
            raise yfinance.exceptions.YFRateLimitError
        if self.errors and self.errors[0][0] in f"{url} {query}":
            return reply(url, *self.errors.pop(0)[1:])
        for part, left in self.outages.items():
            if part in url and left:
                self.outages[part] -= 1
                raise yfinance.exceptions.YFRateLimitError
        listing, since = self.listings.get(symbol), int(query.get("period1", 0))
        if "/v7/" in url:
            body = {"quoteResponse": {"result": [], "error": None}}
        elif listing is None:
            body = {"chart": {"result": None, "error": {"description": "No data found"}}}
        elif "timeseries" in url:
            body = {"timeseries": {"result": [self._counts(listing, since)]}}
        else:
            body = {"chart": {"result": [self._chart(listing, since)], "error": None}}
        return reply(url, 200, body)

    def _counts(self, listing, since):
        rows = [(int(pd.Timestamp(day).timestamp()), count) for day, count in listing.counts]
        rows = [row for row in rows if since - 86400 < row[0] <= self.now.timestamp()]
        return dict(zip(("timestamp", "shares_out"), zip(*rows, strict=True), strict=False))

    def _chart(self, listing, since):
        def served(days):
            return [day for day in days if since <= listing.at(day) <= self.now.timestamp()]

        def factor(day, same_day=False):
            splits = [ex for ex in served(listing.splits) if ex > day or (same_day and ex == day)]
            return float(np.prod([listing.splits[ex] for ex in splits])) ** listing.adjusts

        days = served(listing.closes)
        closes = [float(np.float32(listing.closes[day] / factor(day))) for day in days]
        quote = dict.fromkeys(("open", "high", "low", "close"), closes)
        stated = {"currency": listing.dividend_currency} if listing.dividend_currency else {}
        today = self.now.tz_convert(listing.zone).date()
        session = {"start": listing.at(today), "end": listing.at(today, "16:00")}
        return {
            "meta": {
                "currency": listing.currency,
                "exchangeName": listing.exchange,
                "exchangeTimezoneName": listing.zone,
                "instrumentType": listing.kind,
                "longName": "Example, Inc.",
                "firstTradeDate": listing.at(min(listing.closes)),
                "currentTradingPeriod": {"regular": session | {"gmtoffset": 0, "timezone": ""}},
                "validRanges": ["1d", "max"],
            },
            "timestamp": [listing.at(day) for day in days],
            "indicators": {
                "quote": [quote | {"volume": [round(1000 * factor(day)) for day in days]}],
                "adjclose": [{"adjclose": [0.9 * close for close in closes]}],
            },
            "events": {
                "dividends": {
                    day: {
                        "date": listing.at(day),
                        "amount": listing.dividends[day] / factor(day, same_day=True),
                        **stated,
                    }
                    for day in served(listing.dividends)
                },
                "splits": {
                    day: {
                        "date": listing.at(day),
                        "numerator": listing.splits[day],
                        "denominator": 1,
                    }
                    for day in served(listing.splits)
                    if listing.lists_splits
                },
            },
        }


@pytest.fixture(scope="session", autouse=True)
def yfinance_cache(tmp_path_factory):
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))


@pytest.fixture(autouse=True)
def yahoo(monkeypatch):
    stand_in = Yahoo()
    monkeypatch.setattr(yfinance.data.YfData, "_make_request", stand_in.get)  # the only way out
    monkeypatch.setattr(retry, "PAUSE", 0)
    monkeypatch.setattr(retry, "WAITS", (0, 0, 0))
    return stand_in


@pytest.fixture(autouse=True)
def ecb(monkeypatch, yahoo):
    """A loopback server with the same rates per euro on every weekday up to Yahoo's `now`."""
    state = SimpleNamespace(
        per_euro={"USD": 1.25, "GBP": 0.8, "CAD": 1.6}, statuses=[], requests=[], ends={}
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            if state.statuses:
                self.send_error(state.statuses.pop(0))
                return
            parts = urlsplit(self.path)
            days = pd.bdate_range(dict(parse_qsl(parts.query))["startPeriod"], yahoo.now.date())
            lines = ["KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE"]
            for code in set(parts.path.split(".")[1].split("+")) & set(state.per_euro):
                series = f"EXR.D.{code}.EUR.SP00.A,D,{code},EUR,SP00,A"
                published = days[days <= state.ends.get(code, days[-1])]
                lines += [f"{series},{day.date()},{state.per_euro[code]}" for day in published]
            self.send_response(200)
            self.end_headers()
            self.wfile.write("\r\n".join(lines).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        monkeypatch.setattr(ecb_api, "URL", f"http://127.0.0.1:{server.server_port}/EXR")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield state
        server.shutdown()


@pytest.fixture
def fetch(tmp_path, yahoo):
    def run(*tickers, at="2024-06-28 23:00", **options):
        yahoo.now = pd.Timestamp(at, tz="UTC")
        return fetch_into(tmp_path, tickers, now=yahoo.now, **options)

    return run


@pytest.fixture
def fetched(tmp_path):
    """Some columns of every row that `fetch` has written to a table, repeats included."""

    def rows(table, *columns):
        files = sorted((tmp_path / table).glob("*.csv"))
        frames = [pd.read_csv(file).reindex(columns=columns) for file in files]
        return [row for frame in frames for row in frame.astype(object).fillna("").values.tolist()]

    return rows
