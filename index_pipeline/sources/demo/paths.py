"""Random paths: two sectors, each company's total return, and exchange rates."""

import numpy as np

from index_pipeline.sources.demo.businesses import Sector
from index_pipeline.sources.demo.companies import Listing
from index_pipeline.sources.demo.timeline import WEEKDAYS_A_YEAR, Timeline

# Turning points: a date, the total return levels of technology and income there, and technology's
# volatility up to the next. Walks are tied to them, so that every seed tells a plausible story.
_PHASES = (
    ("2007-01-02", 1.00, 1.00, 0.16),
    ("2007-10-31", 1.17, 1.14, 0.24),
    ("2008-09-01", 0.98, 1.07, 0.42),
    ("2009-03-09", 0.63, 0.79, 0.22),
    ("2011-05-02", 1.18, 1.33, 0.28),
    ("2011-10-03", 0.98, 1.29, 0.16),
    ("2015-07-01", 1.62, 2.34, 0.22),
    ("2016-02-11", 1.36, 1.82, 0.14),
    ("2018-09-14", 2.15, 2.71, 0.28),
    ("2018-12-24", 1.76, 2.58, 0.16),
    ("2020-02-19", 2.40, 3.69, 0.50),
    ("2020-03-23", 1.74, 2.73, 0.23),
    ("2021-11-09", 3.70, 4.96, 0.31),
    ("2022-11-04", 2.42, 4.58, 0.19),
    ("2025-02-14", 3.80, 5.01, 0.32),
    ("2025-04-08", 3.14, 4.74, 0.18),
    ("2027-12-31", 4.69, 7.11, 0.18),
)
_FX_DATES = ("2007-01-02", "2009-03-09", "2012-01-02", "2017-01-02", "2022-10-03", "2027-12-31")
_USD_PER_UNIT = {
    "CAD": (0.86, 0.80, 0.98, 0.75, 0.73, 0.74),
    "EUR": (1.32, 1.27, 1.30, 1.07, 1.01, 1.16),
    "GBP": (1.95, 1.42, 1.56, 1.25, 1.16, 1.33),
    "JPY": (0.0084, 0.0102, 0.0128, 0.0087, 0.0070, 0.0069),
}
# Data checks take a much larger move for a split that went unrecorded.
_LARGEST_MOVE = 0.14


def exchange_rates(timeline: Timeline, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw the daily US dollars per unit of each other currency."""
    knots = np.array([timeline.day(date) for date in _FX_DATES])
    steps = rng.standard_normal((len(_USD_PER_UNIT), len(timeline))) * _daily(0.075)
    levels = np.log(list(_USD_PER_UNIT.values()))
    rates = np.exp(np.cumsum(_tied(steps, knots, levels), axis=1) + levels[:, :1])
    return dict(zip(_USD_PER_UNIT, rates.round(8), strict=True))


def total_returns(timeline: Timeline, cast: list[Listing], rng: np.random.Generator) -> np.ndarray:
    """Draw what a holding of each listing is worth in its own currency, on an arbitrary scale."""
    sectors = _sector_steps(timeline, rng)
    volatility = np.array([[listing.business.volatility] for listing in cast])
    steps = rng.standard_normal((len(cast), len(timeline))) * _daily(volatility)
    for row in steps:
        row[rng.integers(65) :: 65] *= 3  # the day of the quarter's results
    # A company drifts from its sector over the years, but not so far that a size tier empties.
    knots = np.linspace(0, len(timeline) - 1, 6).astype(int)
    fortunes = np.cumsum(rng.standard_normal((len(cast), len(knots))) * volatility * 1.1, axis=1)
    steps = _tied(steps, knots, fortunes)
    for row, listing in zip(steps, cast, strict=True):
        business = listing.business
        row += business.beta * sectors[business.sector] + business.growth / WEEKDAYS_A_YEAR
    return np.exp(np.cumsum(steps.clip(-_LARGEST_MOVE, _LARGEST_MOVE), axis=1))


def _sector_steps(timeline: Timeline, rng: np.random.Generator) -> dict[Sector, np.ndarray]:
    knots = np.array([timeline.day(phase[0]) for phase in _PHASES])
    *levels, volatility = np.array([phase[1:] for phase in _PHASES]).T
    shared, own = rng.standard_normal((2, len(timeline)))
    steps = np.array([shared, 0.4 * shared + 0.5 * own])
    steps[:, 1:] *= np.repeat(_daily(volatility[:-1]), np.diff(knots))
    technology, income = _tied(steps, knots, np.log(levels))
    return {Sector.TECHNOLOGY: technology, Sector.INCOME: income}


def _tied(steps: np.ndarray, knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each row's steps, shifted so that between two knots they add up to the change in level."""
    lengths = np.diff(knots)
    missing = np.diff(levels, axis=1) - np.add.reduceat(steps[:, 1:], knots[:-1], axis=1)
    steps[:, 0] = 0
    steps[:, 1:] += np.repeat(missing / lengths, lengths, axis=1)
    return steps


def _daily(volatility: float | np.ndarray) -> np.ndarray:
    return volatility / np.sqrt(WEEKDAYS_A_YEAR)
