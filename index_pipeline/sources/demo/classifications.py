"""What vendors say of each fictional company, revised every year."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.sources.demo import businesses, script
from index_pipeline.sources.demo.companies import PARTNERSHIPS, Listing
from index_pipeline.sources.demo.stocks import Stock
from index_pipeline.sources.demo.timeline import FIRST_DAY, LAST_DAY, Timeline

_Values = dict[str, Any]  # of the classifications table, by column; companies differ in which
_EMERGING = ("CN", "IN")


class _Traits(NamedTuple):
    """An issuer's random draws, each from 0 to 1."""

    season: float  # when in the year vendors revise its figures
    rank: float  # where its cloud share lies in its business's range
    rhythm: float  # how its figures wobble over the years
    ambition: float  # how long it takes to offer a platform
    reach: float  # how much of its revenue is from outside the US


def classifications(
    timeline: Timeline, market: dict[str, Stock], rng: np.random.Generator
) -> Iterator[_Values]:
    """Draw the classifications table. Rows are whole, since the latest replaces all before it."""
    traits: dict[str, _Traits] = {}  # an issuer's listings are classified alike
    for stock in market.values():
        listing = stock.listing
        drawn = traits.setdefault(listing.issuer_id, _Traits(*rng.random(5).tolist()))
        first, last = (timeline.date(day) for day in np.flatnonzero(stock.trades)[[0, -1]])
        changes = _changes(listing, market)
        dates = {first, *(date for date, _ in changes)}
        if listing.business.cloud_share:
            month = 1 + int(drawn.season * 12)
            dates |= {dt.date(year, month, 15) for year in range(FIRST_DAY.year, LAST_DAY.year + 1)}
        fixed = _fixed(listing)
        for date in sorted(date for date in dates if first <= date <= last):
            row = {"date": date, **fixed, **_cloud(listing, date.year, drawn)}
            for since, change in changes:
                if since <= date:
                    row |= change
            yield row


def _fixed(listing: Listing) -> _Values:
    business, venue = listing.business, listing.venue
    row: _Values = {
        "security_id": listing.security_id,
        "factset_industry": business.industries[listing.number % len(business.industries)],
        "in_nqgxus": venue.country != "US",
        "in_gbs_dm": venue.domicile not in _EMERGING
        and venue.security_type not in (SecurityType.ETF, SecurityType.PREFERRED),
        "partnership": listing.role in PARTNERSHIPS,
        **dict.fromkeys(business.flags, True),
    }
    if business.rbics:
        level, value = business.rbics[listing.number % len(business.rbics)]
        row[f"rbics_{level}"] = value
    return row


def _cloud(listing: Listing, year: int, traits: _Traits) -> _Values:
    business = listing.business
    if not business.cloud_share:
        return {}
    age = year - FIRST_DAY.year
    # Companies move to the cloud over the years, and overtake one another as they do.
    wobble = float(np.sin(age * (0.4 + traits.rhythm) + 20 * traits.rhythm))
    low, high = business.cloud_share
    share = (low + (high - low) * traits.rank) * min(0.96, 0.72 + 0.025 * age) + 0.04 * wobble
    abroad = (
        0.45 + 0.5 * traits.reach if listing.venue.domicile != "US" else 0.1 + 0.35 * traits.reach
    )
    row: _Values = {
        "cloud_revenue_share": round(share, 3),
        "revenue_ex_us": round(abroad + 0.03 * wobble, 3),
    }
    if "saas" in business.flags:
        row["saas_intensity"] = round(100 * share)
    if business in (businesses.SOFTWARE, businesses.HOSTING):
        row["paas"] = age >= 70 * traits.ambition - 4  # about a third get there in the end
    if business in (businesses.GIANT, businesses.STORE, businesses.HOSTING):
        row["public_cloud_revenue_usd"] = round(
            listing.size * 0.002 * (1 + traits.reach) * 1.24**age, -6
        )
    return row


def _changes(listing: Listing, market: dict[str, Stock]) -> list[tuple[dt.date, _Values]]:
    """The script's changes to a listing's row, in order of date."""
    day = dt.date.fromisoformat
    changes: list[tuple[dt.date, _Values]] = []
    for role, flag, raised, lowered in script.FLAGS:
        if role == listing.role:
            changes.append((day(raised), {flag: True}))
            if lowered:
                changes.append((day(lowered), {flag: False}))
    for role, yieldco, filed, expected in script.PROPOSALS:
        if role == listing.role:
            proposal = {
                "yieldco_parent": True,
                "yieldco_prospectus_date": day(filed),
                "yieldco_expected_date": day(expected) if expected else None,
            }
            changes.append((day(filed), proposal))
            if yieldco:
                child = market[yieldco].listing
                named = child.listing_date - dt.timedelta(days=60)
                changes.append((named, {"proposed_yieldco_id": child.security_id}))
    return changes
