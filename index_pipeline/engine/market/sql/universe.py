"""Runs the SQL marts for the days on which an index is reviewed."""

import copy
import datetime as dt
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import DAY, as_days, encoded, repeated, repeated_days, with_mask
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import SPLITS
from index_pipeline.common.schema.table import ARROW_TYPES
from index_pipeline.engine.market.calendars import WEEKDAYS
from index_pipeline.engine.market.close_matrix import NEVER_NUMBER
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.models import ModelLayer, models
from index_pipeline.engine.market.sql.staging import stage
from index_pipeline.rulebooks.model import Rulebook


class UniverseDay(NamedTuple):
    """A day on which a review measures the securities: its selection day or its fixing day."""

    review: str
    date: dt.date  # of the market data
    classified_on: dt.date  # of the classifications
    # For a change before the open of `date`: the day before, whose closes stand in for its own.
    priced_on: dt.date | None = None

    @property
    def last_close(self) -> dt.date:
        """The last day whose trading is known."""
        return self.priced_on or self.date


class Universe:
    """Measures every listed security on review days, by running the SQL marts.

    Rows are in order of security id. Results are kept, and `prepare` runs many days as one query.
    """

    def __init__(self, quotes: Quotes, rulebook: Rulebook) -> None:
        self.quotes = quotes
        self._rulebook = rulebook
        self._marts: dict[UniverseDay, dict[str, pa.Table]] = {}
        self._keys: dict[UniverseDay, np.ndarray] = {}
        self._earlier: list[Universe] = []  # the one that reaches furthest back, once there is one
        self.past: object = None  # an IndexPast, which this layer only carries

    def with_past(self, past: object) -> "Universe":
        """Give the same universe for one index, whose columns may read its earlier reviews."""
        own = copy.copy(self)  # it shares what has been measured
        own.past = past
        return own

    def reaching(self, wanted: Iterable[UniverseDay]) -> "Universe":
        """Give a universe that has measured these days, which may be before this one's first."""
        days, universe = list(wanted), self
        first = min((day.last_close for day in days), default=dt.date.max)
        if first < self.quotes.closes.first:
            if not self._earlier or first < self._earlier[0].quotes.closes.first:
                rules, market = self._rulebook.latest_rules, self.quotes.market
                quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, first)
                self._earlier[:] = [type(self)(quotes, self._rulebook)]
            universe = self._earlier[0].with_past(self.past)
        universe.prepare(days)
        return universe

    def on(self, day: UniverseDay) -> tuple[pa.Table, np.ndarray]:
        """Give a day's rows of the `universe` mart, and each row's security key."""
        self.prepare([day])
        return self._marts[day]["universe"], self._keys[day]

    def marts(self, day: UniverseDay) -> dict[str, pa.Table]:
        """Give a day's rows of every mart, by the mart's name."""
        self.prepare([day])
        return self._marts[day]

    def prepare(self, wanted: Iterable[UniverseDay]) -> None:
        """Run the marts for those of these days that have not been measured yet."""
        days = sorted(set(wanted) - self._marts.keys(), key=lambda day: (day.date, day.review))
        if not days:
            return
        months = self._rulebook.liquidity_months
        # Days that are only foreseen have no volumes, so a window of trading ends before them.
        traded_until = [min(day.last_close, self.quotes.market.known_until) for day in days]
        first = add_months(min(traded_until), -max(months, default=0))
        last = days[-1].date
        columns = self._rulebook.columns
        awaited = self._awaited_columns(days)
        supplied = {name: kind for name, kind in columns.items() if name not in awaited}
        connection, variables = stage(
            self.quotes.market,
            supplied,
            first,
            last,
            only_what_is_read=True,
            measures_trading=bool(months),
        )
        variables["counts_receipts"] = self._rulebook.reads_as_standard("shares_per_receipt")
        variables.update(months=months, liquidity=self._rulebook.latest_rules.liquidity)
        first_priced, _ = self.quotes.market.span("prices") or (first, last)
        variables.update(volumes=self._rulebook.volumes, first_priced=first_priced)
        variables["rounded"] = self._rounded
        sources = {
            "review_days": self._review_days(days, traded_until),
            "quotes": self._quotes(days),
        }
        if months:
            every_day = np.arange(np.datetime64(first), np.datetime64(last) + DAY)
            sources.update(fx_rates=self._fx_rates(every_day), sessions=self._sessions(every_day))
        with connection:
            for name, rows in sources.items():
                connection.register(f"source_{name}", rows)
            built = _build_marts(connection, variables, with_liquidity=bool(months))
        if self._rulebook.volumes:  # they are on record in the universe
            built["liquidity"] = built["liquidity"].drop_columns(["volume", "least_monthly_volume"])
        for name in awaited:
            blanks = pa.nulls(len(built["universe"]), ARROW_TYPES[columns[name]])
            built["universe"] = built["universe"].append_column(name, blanks)
        for name, rows in built.items():
            self._keep_by_day(name, rows, days)

    def _awaited_columns(self, days: list[UniverseDay]) -> list[str]:
        """List the user's own columns that the data lack, and that only a later amendment reads."""
        in_force = self._rulebook.until(max(max(day.date, day.classified_on) for day in days))
        return [
            name
            for name in self._rulebook.columns
            if name in self._rulebook.latest_rules.inputs
            and name not in in_force.columns
            and not self.quotes.market.table_having(name)
        ]

    def _rounded(self, expression: str) -> str:
        decimals = self.quotes.price_decimals
        return expression if decimals is None else f"round({expression}, {decimals})"

    def _review_days(self, days: list[UniverseDay], traded_until: list[dt.date]) -> pa.Table:
        rows = pa.Table.from_pylist([day._asdict() for day in days]).drop_columns("priced_on")
        rows = rows.append_column("last_close", [traded_until])
        if self._rulebook.volumes:
            ends = [self.quotes.calendar.after(day).month != day.month for day in traded_until]
            rows = rows.append_column("ends_its_month", [ends])
        return rows.append_column("day_key", [np.arange(len(days), dtype=np.int32)])

    def _quotes(self, days: list[UniverseDay]) -> pa.Table:
        ids = self.quotes.securities.ids
        dates = as_days([day.date for day in days])
        keys = np.arange(len(ids))
        priced_on = as_days([day.last_close for day in days])
        prices, fx = self.quotes.prices_over(priced_on, keys)
        price_dates = self.quotes.closes.day_numbers(priced_on[:, None], keys).ravel()
        for row, day in enumerate(days):
            if day.priced_on:  # the share counts of `date` are after its splits
                for split in self.quotes.market.actions(day.priced_on + ONE_DAY, day.date, *SPLITS):
                    prices[row, split.security_key] /= split.new_per_old
        exited = np.zeros(prices.shape, bool)
        for row, day in enumerate(days):
            exited[row, list(self.quotes.exited(day.date))] = True
        return pa.table(
            {
                "day_key": np.arange(len(days), dtype=np.int32).repeat(len(ids)),
                "security_key": np.tile(keys.astype(np.int32), len(days)),
                "date": pa.array(dates.astype(np.int32).repeat(len(ids)), pa.date32()),
                "price_date": with_mask(price_dates, price_dates == NEVER_NUMBER).cast(pa.date32()),
                "local_price": with_mask(prices.ravel(), np.isnan(prices.ravel())),
                "fx": with_mask(fx.ravel(), np.isnan(fx.ravel())),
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
        exchanges, _ = self.quotes.securities.labels("exchange")
        for exchange in exchanges:
            calendar = self.quotes.market.calendars[exchange or WEEKDAYS]
            # A security with no exchange has no sessions, so its liquidity is blank.
            is_session = calendar.are_sessions(days) if exchange else np.zeros(len(days), bool)
            is_full = is_session & ~np.isin(days, calendar.early_closes)
            columns = {"date": days, "is_session": is_session, "is_full": is_full}
            tables.append(pa.table({"exchange": pa.repeat(exchange, len(days)), **columns}))
        return pa.concat_tables(tables)

    def _keep_by_day(self, name: str, rows: pa.Table, days: list[UniverseDay]) -> None:
        """Keep a mart's rows day by day, with review, date and id in place of the keys."""
        rows = self._in_order(rows)
        keys = rows["security_key"].to_numpy()
        edges = rows["day_key"].to_numpy().searchsorted(np.arange(len(days) + 1, dtype=np.int32))
        grain = {
            "review": repeated([day.review for day in days], np.diff(edges)),
            "date": repeated_days([day.date for day in days], np.diff(edges)),
            "security_id": encoded(self.quotes.securities.ids, keys),
        }
        rows = rows.drop_columns(["day_key", "security_key"])
        rows = pa.table(grain | dict(zip(rows.column_names, rows.columns, strict=True)))
        for day, (start, end) in zip(days, pairwise(edges.tolist()), strict=True):
            self._marts.setdefault(day, {})[name] = rows.slice(start, end - start)
            if name == "universe":
                self._keys[day] = keys[start:end].astype(int)

    def _in_order(self, rows: pa.Table) -> pa.Table:
        """Sort a mart by day, then by security, then by window."""
        # DuckDB's threads often give batches that are in order, and only swapped.
        batches = sorted(
            filter(len, rows.to_batches()), key=lambda batch: batch["day_key"][0].as_py()
        )
        rows = pa.Table.from_batches(batches, rows.schema)
        positions = rows["day_key"].to_numpy().astype(np.int64)
        positions *= len(self.quotes.securities)
        positions += rows["security_key"].to_numpy()
        if "months" in rows.column_names:
            lengths = self._rulebook.liquidity_months
            windows = np.searchsorted(lengths, rows["months"].to_numpy())
            positions = positions * len(lengths) + windows
        is_sorted = (positions[1:] >= positions[:-1]).all()
        return rows if is_sorted else rows.take(_order_of(positions))


def _build_marts(
    connection: duckdb.DuckDBPyConnection, variables: dict[str, Any], *, with_liquidity: bool
) -> dict[str, pa.Table]:
    """Run each mart's SQL, and register its rows for the marts that read it."""
    built = {}
    for name, model in models().items():
        if model.layer is not ModelLayer.MARTS or (name == "liquidity" and not with_liquidity):
            continue
        try:
            built[name] = connection.sql(model.template.render(variables)).to_arrow_table()
        except (duckdb.ConversionException, duckdb.OutOfRangeException) as error:
            raise PipelineError(f"The SQL model '{name}' cannot be built: {error}") from error
        if any(name in other.refs for other in models().values()):
            connection.register(name, built[name])
    return built


def _order_of(positions: np.ndarray) -> np.ndarray:
    """Do an argsort, more quickly, of numbers that are distinct and fill most of a range."""
    row_at = np.full(positions.max() + 1, -1, np.int32)
    row_at[positions] = np.arange(len(positions), dtype=np.int32)
    order = row_at[row_at >= 0]
    assert len(order) == len(positions), "a mart has two rows for one day and security"
    return order
