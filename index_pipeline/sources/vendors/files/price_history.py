"""A security's history as its vendor gives it, with the actions that it lists."""

import datetime as dt
from dataclasses import dataclass, field

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.exchanges import EXCHANGES, Exchange
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    RecordedAction,
    VendorActions,
)
from index_pipeline.sources.vendors.files.adjustment_steps import AdjustmentStep
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import Listing
from index_pipeline.sources.vendors.unadjust import ByDay


@dataclass
class PriceHistory:
    """One security's history in a vendor's file, before any adjustment is undone."""

    layout: VendorLayout
    symbol: str  # as the file has it
    listing: Listing
    basis: CloseBasis
    closes: ByDay = field(default_factory=dict)  # in the order of their days
    volumes: ByDay = field(default_factory=dict)
    currency: str | None = None
    sign: str | None = None  # of a currency, where the closes are written with one
    ticker: str | None = None
    name: str | None = None
    # None where the file has no such column; empty where it says that there was none.
    splits: ByDay | None = None
    dividends: ByDay | None = None
    special_parts: ByDay = field(default_factory=dict)  # of each day's dividends, as a fraction
    exit: tuple[dt.date, float | None] | None = None  # a delisting's ex-date and price
    dividend_currencies: dict[dt.date, str] = field(default_factory=dict)  # where they are stated
    # Whether the dividends are per share of today, even if the closes are not.
    dividends_are_split_adjusted: bool = False
    splits_in_factors: ByDay | None = None  # not listed, but shown by a column of factors
    later_split_ratio: float = 1.0  # of the splits after the last day, where that column shows it
    share_counts: dict[dt.date, float] = field(default_factory=dict)  # on the days they change
    # The day's average price by its traded value, in any unit, with the day's low and high. All are
    # as multiples of the close.
    average_prices: dict[dt.date, tuple[float, float, float]] = field(default_factory=dict)
    traded_currency: str | None = None  # of the traded values, if their header names one
    previous_close: float | None = None  # of the first day, if the file has it
    steps: list[AdjustmentStep] = field(default_factory=list)
    withdrawn: list[RecordedAction] = field(default_factory=list)  # by the folder, once it is known
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def last_day(self) -> dt.date:
        """The day of the last close; the earliest of all dates if there is none."""
        return next(reversed(self.closes), dt.date.min)

    @property
    def lists_splits(self) -> bool:
        """Whether the file tells which splits there were, even if it says that there was none."""
        return self.splits is not None or self.splits_in_factors is not None

    @property
    def exchange(self) -> Exchange | None:
        """An exchange that keeps its sessions, if one is known."""
        return self.listing.exchange or (EXCHANGES["XNYS"] if self.listing.is_american else None)

    def offered(self, kind: ActionType, sizes: ByDay) -> VendorActions:
        """Give its dividends or splits, with the days for which the file lists them all."""
        is_listed = self.lists_splits if kind is ActionType.SPLIT else self.dividends is not None
        days = self.closes or sizes
        period = (min(days), max(days)) if days and is_listed else None
        return VendorActions(kind, sizes, period, self.dividend_currencies, self.withdrawn)

    def spans(self, ex_date: dt.date) -> bool:
        """Tell whether there are closes on both sides of an action."""
        return next(iter(self.closes), dt.date.max) < ex_date <= self.last_day


@dataclass
class PriceFile:
    """The histories in one file, with what the user should know about the file as a whole."""

    histories: list[PriceHistory] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)
