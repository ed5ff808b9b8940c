"""Who is listed in the fictional market. The companies are the same for every seed."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.sources.demo import businesses, names
from index_pipeline.sources.demo.timeline import FIRST_DAY, Timeline


class Venue(NamedTuple):
    """Where and as what a security is listed, and where its company is at home."""

    exchange: str
    currency: str
    country: str  # of the listing
    incorporation: str
    domicile: str
    security_type: SecurityType


NASDAQ = Venue("XNAS", "USD", "US", "US", "US", SecurityType.COMMON)
NYSE = Venue("XNYS", "USD", "US", "US", "US", SecurityType.COMMON)
BERMUDA = NYSE._replace(incorporation="BM", domicile="BM")
TORONTO = Venue("XTSE", "CAD", "CA", "CA", "CA", SecurityType.COMMON)
LONDON = Venue("XLON", "GBX", "GB", "GB", "GB", SecurityType.ORDINARY)
XETRA = Venue("XETR", "EUR", "DE", "DE", "DE", SecurityType.ORDINARY)
TOKYO = Venue("XTKS", "JPY", "JP", "JP", "JP", SecurityType.ORDINARY)
_US = (NASDAQ, NYSE, NASDAQ)
_ABROAD = (XETRA, LONDON, TORONTO, TOKYO, XETRA._replace(incorporation="NL", domicile="NL"))
_RECEIPTS = tuple(
    Venue("XNAS", "USD", "US", incorporation, domicile, SecurityType.ADR)
    for incorporation, domicile in (("IL", "IL"), ("KY", "CN"), ("IE", "IE"), ("IN", "IN"))
)
_POWER = (NYSE, TORONTO, NYSE, LONDON, BERMUDA, TORONTO, XETRA)


@dataclass(frozen=True)
class Listing:
    """One fictional security."""

    role: str  # what the script calls it: its cohort, and its place there from the largest down
    number: int  # that place
    security_id: str
    issuer_id: str
    name: str
    business: businesses.Business
    venue: Venue
    listing_date: dt.date
    size: float  # market cap in USD at its first close
    free_float: float | None = None  # drawn, unless the story needs one
    follows: str | None = None  # the role of the issuer's main listing, whose price it tracks


class Cohort(NamedTuple):
    """A group of companies of one business, from the largest to the smallest."""

    name: str
    business: businesses.Business
    companies: int
    sizes: tuple[float, float]  # of the largest and the smallest, in USD millions
    years: tuple[float, float]  # between which they list
    venues: tuple[Venue, ...]


_BEFORE = (1988, 2006)
COHORTS = (
    Cohort("giant", businesses.GIANT, 6, (240_000, 35_000), _BEFORE, _US),
    Cohort("store", businesses.STORE, 2, (70_000, 4_000), _BEFORE, _US),
    Cohort("software", businesses.SOFTWARE, 28, (24_000, 600), _BEFORE, _US),
    Cohort("startup", businesses.SOFTWARE, 54, (14_000, 700), (2008.2, 2026.3), _US),
    Cohort("minnow", businesses.SOFTWARE, 4, (260, 25), (1999, 2018), _US),
    Cohort("hosting", businesses.HOSTING, 10, (11_000, 900), (1998, 2020), _US),
    Cohort("hardware", businesses.HARDWARE, 8, (40_000, 1_500), _BEFORE, _US),
    Cohort("abroad", businesses.SOFTWARE, 26, (42_000, 1_000), (1996, 2021), _ABROAD),
    Cohort("carrier", businesses.HOSTING, 7, (18_000, 1_500), (1997, 2019), _ABROAD),
    Cohort("receipt", businesses.SOFTWARE, 9, (12_000, 1_100), (2000, 2022), _RECEIPTS),
    Cohort("datacenter", businesses.DATA_CENTER, 7, (7_000, 900), (2000, 2015), (NYSE, NASDAQ)),
    Cohort("property", businesses.PROPERTY, 1, (3_000, 3_000), _BEFORE, (NYSE,)),
    # Too few large yieldcos at first, a wave of listings, years of takeovers, and a revival.
    Cohort("yieldco", businesses.YIELDCO, 13, (5_500, 1_000), _BEFORE, _POWER),
    Cohort("smallco", businesses.YIELDCO, 6, (250, 110), _BEFORE, _POWER),
    Cohort("wave", businesses.YIELDCO, 10, (4_200, 1_100), (2013.5, 2015.6), _POWER),
    Cohort("revival", businesses.YIELDCO, 4, (2_600, 1_100), (2022.3, 2025.2), _POWER),
    Cohort("utility", businesses.UTILITY, 6, (19_000, 2_500), _BEFORE, (NYSE, TORONTO, NYSE)),
    Cohort("fund", businesses.FUND, 2, (1_800, 600), (2011.5, 2019), (NASDAQ,)),
    Cohort("other", businesses.OTHER, 4, (30_000, 800), _BEFORE, (NYSE, LONDON, TOKYO, XETRA)),
)
_FREE_FLOATS = {"startup-9": 0.15, "startup-31": 0.07, "abroad-13": 0.17}
PARTNERSHIPS = ("yieldco-2", "yieldco-4", "yieldco-11", "wave-0", "wave-4")
# The child's role, its parent's and its first day. The spin-off sets its price and share count.
SPIN_OFFS = (
    ("child-0", "hardware-0", "2015-11-03"),
    ("child-1", "software-1", "2019-05-14"),
    ("child-2", "abroad-0", "2023-10-04"),
)


def listings(timeline: Timeline) -> list[Listing]:
    """Make every listing, each after any that it depends on."""
    cast: dict[str, Listing] = {}

    def add_company(role: str, number: int, business: businesses.Business, **details: Any) -> None:
        word, ticker = names.company(len(cast))
        suffix = business.suffixes[number % len(business.suffixes)]
        name = f"{word} {suffix}" + (" Partners" if role in PARTNERSHIPS else "")
        cast[role] = Listing(role, number, ticker, ticker, name, business, **details)

    def add_second_listing(main: str, kind: str, label: str, part: float, **changes: Any) -> None:
        issuer = cast[main]
        cast[f"{main}.{kind}"] = replace(
            issuer,
            role=f"{main}.{kind}",
            security_id=f"{issuer.security_id}.{kind}",
            name=f"{issuer.name} {label}",
            size=issuer.size * part,
            **changes,
        )

    for cohort in COHORTS:
        for number, size in enumerate(np.geomspace(*cohort.sizes, cohort.companies)):
            role = f"{cohort.name}-{number}"
            venue = cohort.venues[number % len(cohort.venues)]
            if cohort.business is businesses.FUND:
                venue = venue._replace(security_type=SecurityType.ETF)
            add_company(
                role,
                number,
                cohort.business,
                venue=venue,
                listing_date=_listing_date(timeline, venue, cohort.years, number),
                size=float(size) * 1e6,
                free_float=_FREE_FLOATS.get(role),
            )
    for number, (role, parent, date) in enumerate(SPIN_OFFS):
        venue = cast[parent].venue
        first_day = timeline.date(timeline.session(venue.exchange, date))
        add_company(
            role, number, businesses.SOFTWARE, venue=venue, listing_date=first_day, size=np.nan
        )
    for main in ("giant-1", "startup-2", "yieldco-0"):
        add_second_listing(main, "B", "Class B", 0.3, follows=main)
    for main in ("abroad-2", "abroad-5"):
        venue = cast[main].venue._replace(exchange="XNYS", currency="USD", country="US")
        add_second_listing(
            main,
            "ADR",
            "ADR",
            0.2,
            follows=main,
            venue=venue._replace(security_type=SecurityType.ADR),
        )
    for main, part in (("yieldco-0", 0.16), ("yieldco-1", 0.17), ("yieldco-2", 0.06)):
        venue = cast[main].venue._replace(security_type=SecurityType.PREFERRED)
        add_second_listing(
            main, "PR", "Preferred", part, business=businesses.PREFERRED, venue=venue
        )
    return list(cast.values())


def _listing_date(
    timeline: Timeline, venue: Venue, years: tuple[float, float], number: int
) -> dt.date:
    # Steps of the golden ratio fill the years evenly, and unrelated to size.
    year = years[0] + (years[1] - years[0]) * (number * 0.618034 % 1)
    date = dt.date(int(year), 1, 1) + dt.timedelta(days=int(year % 1 * 365))
    if date < FIRST_DAY:
        return date + dt.timedelta(days=2 if date.weekday() > 4 else 0)
    return timeline.date(timeline.session(venue.exchange, date))
