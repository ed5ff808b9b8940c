"""Runs the SQL marts for the days on which an index is reviewed."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import DAY, as_days, encoded, labels
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import PipelineError
from index_pipeline.market.close_matrix import NEVER
from index_pipeline.market.quotes import Quotes
from index_pipeline.market.sql.models import models
from index_pipeline.market.sql.staging import stage
from index_pipeline.rulebooks.model import Rulebook


class UniverseDay(NamedTuple):
    review: str
    date: dt.date
    classified_on: dt.date


class Universe:
    """The marts' rows per review day, in order of security id. Many days are one query."""

    def __init__(self, quotes: Quotes, rulebook: Rulebook) -> None:
        self.quotes, self._rulebook = quotes, rulebook
        self._marts: dict[UniverseDay, dict[str, pa.Table]] = {}
        self._codes: dict[UniverseDay, np.ndarray] = {}

    def on(self, day: UniverseDay) -> tuple[pa.Table, np.ndarray]:
        """The `universe` mart, and its securities' codes."""
        self.prepare([day])
        return self._marts[day]["universe"], self._codes[day]

    def marts(self, day: UniverseDay) -> dict[str, pa.Table]:
        self.prepare([day])
        return self._marts[day]

    def prepare(self, wanted: Iterable[UniverseDay]) -> None:
        days = sorted(set(wanted) - self._marts.keys(), key=lambda day: (day.date, day.review))
        if not days:
            return
        months = self._rulebook.liquidity_months
        first, last = add_months(days[0].date, -max(months, default=0)), days[-1].date
        connection, variables = stage(self.quotes.market, self._rulebook.columns, first, last)
        variables.update(months=months, liquidity=self._rulebook.latest_rules.liquidity)
        variables["rounded"] = self._rounded
        sources = {"review_days": _review_days(days), "quotes": self._quotes(days)}
        if months:
            every_day = np.arange(np.datetime64(first), np.datetime64(last) + DAY)
            sources.update(fx_rates=self._fx_rates(every_day), sessions=self._sessions(every_day))
        built = {}
        with connection:
            for name, rows in sources.items():
                connection.register(f"source_{name}", rows)
            for name, model in models().items():
                if model.layer == "marts" and (months or name != "liquidity"):
                    try:
                        built[name] = connection.sql(
                            model.template.render(variables)
                        ).to_arrow_table()
                    except (duckdb.ConversionException, duckdb.OutOfRangeException) as error:
                        raise PipelineError(f"The {name} model cannot be built: {error}") from error
                    connection.register(name, built[name])
        for name, rows in built.items():
            self._split(name, rows, days)

    def _rounded(self, expression: str) -> str:
        decimals = self.quotes.price_decimals
        return expression if decimals is None else f"round({expression}, {decimals})"

    def _quotes(self, days: list[UniverseDay]) -> pa.Table:
        ids = self.quotes.securities.ids
        dates, codes = as_days([day.date for day in days]), np.arange(len(ids))
        prices, fx = self.quotes.prices_over(dates, codes)
        price_dates = self.quotes.closes.dates(dates[:, None], codes).ravel()
        exited = np.zeros(prices.shape, bool)
        for row, day in enumerate(days):
            exited[row, list(self.quotes.exited(day.date))] = True
        return pa.table(
            {
                "day_key": np.arange(len(days), dtype=np.int32).repeat(len(ids)),
                "security_key": np.tile(codes.astype(np.int32), len(days)),
                "date": pa.array(dates.astype(np.int32).repeat(len(ids)), pa.date32()),
                "price_date": pa.array(price_dates, mask=price_dates == NEVER),
                "local_price": pa.array(prices.ravel(), from_pandas=True),
                "fx": pa.array(fx.ravel(), from_pandas=True),
                "exited": exited.ravel(),
            }
        )

    def _fx_rates(self, days: np.ndarray) -> pa.Table:
        rates = self.quotes.rates
        return pa.table(
            {
                "date": days.repeat(len(rates.currencies)),
                "currency": rates.currencies * len(days),
                "rate": pa.array(rates.as_of(days).ravel(), from_pandas=True),
            }
        )

    def _sessions(self, days: np.ndarray) -> pa.Table:
        tables = []
        for exchange in self.quotes.securities.labels("exchange")[0]:
            calendar = self.quotes.market.calendars[exchange or "weekdays"]
            is_session = calendar.are_sessions(days) & bool(exchange)
            is_full = is_session & ~np.isin(days, calendar.early_closes)
            columns = {"date": days, "is_session": is_session, "is_full": is_full}
            tables.append(pa.table({"exchange": pa.repeat(exchange, len(days)), **columns}))
        return pa.concat_tables(tables)

    def _split(self, name: str, rows: pa.Table, days: list[UniverseDay]) -> None:
        """Sorts a mart's rows out by day, with review, date and id in place of the keys."""
        ids = self.quotes.securities.ids
        day_keys, codes = rows["day_key"].to_numpy(), rows["security_key"].to_numpy()
        keys = day_keys.astype(np.int64) * len(ids) + codes
        if "months" in rows.column_names:
            lengths = self._rulebook.liquidity_months
            keys = keys * len(lengths) + np.searchsorted(lengths, rows["months"].to_numpy())
        rows = rows.drop_columns(["day_key", "security_key"])
        if (np.diff(keys) < 0).any():
            order = _order_of(keys)
            rows, day_keys, codes = rows.take(order), day_keys[order], codes[order]
        grain = {
            "review": labels([day.review for day in days], day_keys),
            "date": pa.array([day.date for day in days]).take(day_keys),
            "security_id": encoded(ids, codes),
        }
        rows = pa.table(grain | dict(zip(rows.column_names, rows.columns, strict=True)))
        edges = day_keys.searchsorted(np.arange(len(days) + 1)).tolist()
        for day, (start, end) in zip(days, pairwise(edges), strict=True):
            self._marts.setdefault(day, {})[name] = rows.slice(start, end - start)
            if name == "universe":
                self._codes[day] = codes[start:end].astype(int)


def _order_of(keys: np.ndarray) -> np.ndarray:
    """A quicker argsort, for keys that are distinct and fill most of a range."""
    places = np.full(keys.max() + 1, -1, np.int32)
    places[keys] = np.arange(len(keys), dtype=np.int32)
    order = places[places >= 0]
    assert len(order) == len(keys), "a mart has two rows for one key"
    return order


def _review_days(days: list[UniverseDay]) -> pa.Table:
    rows = pa.Table.from_pylist([day._asdict() for day in days])
    return rows.append_column("day_key", [np.arange(len(days), dtype=np.int32)])
