"""What vendors say of each fictional company, revised every year."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import numpy as np

from index_pipeline.demo import businesses, script
from index_pipeline.demo.companies import PARTNERSHIPS, Listing
from index_pipeline.demo.stocks import Stock
from index_pipeline.demo.timeline import FIRST_DAY, LAST_DAY, Timeline

Row = dict[str, Any]
_EMERGING = ("CN", "IN")


def classifications(
    timeline: Timeline, market: dict[str, Stock], rng: np.random.Generator
) -> Iterator[Row]:
    """Whole rows, since the latest row replaces all that went before it."""
    traits: dict[str, list[float]] = {}  # an issuer's listings are classified alike
    for stock in market.values():
        listing = stock.listing
        drawn = traits.setdefault(listing.issuer_id, rng.random(5).tolist())
        first, last = (timeline.date(day) for day in np.flatnonzero(stock.trades)[[0, -1]])
        changes = _changes(listing, market)
        dates = {first, *(date for date, _ in changes)}
        if listing.business.cloud_share:
            month = 1 + int(drawn[0] * 12)
            dates |= {dt.date(year, month, 15) for year in range(FIRST_DAY.year, LAST_DAY.year + 1)}
        fixed = _fixed(listing)
        for date in sorted(date for date in dates if first <= date <= last):
            row = {"date": date, **fixed, **_cloud(listing, date.year, drawn)}
            for since, change in changes:
                row |= change if since <= date else {}
            yield row


def _fixed(listing: Listing) -> Row:
    business, venue = listing.business, listing.venue
    row: Row = {
        "security_id": listing.security_id,
        "factset_industry": business.industries[listing.number % len(business.industries)],
        "in_nqgxus": venue.country != "US",
        "in_gbs_dm": venue.domicile not in _EMERGING
        and venue.security_type not in ("etf", "preferred"),
        "partnership": listing.role in PARTNERSHIPS,
        **dict.fromkeys(business.flags, True),
    }
    if business.rbics:
        level, value = business.rbics[listing.number % len(business.rbics)]
        row[f"rbics_{level}"] = value
    return row


def _cloud(listing: Listing, year: int, traits: list[float]) -> Row:
    business = listing.business
    if not business.cloud_share:
        return {}
    _, rank, rhythm, ambition, reach = traits
    age = year - FIRST_DAY.year
    # Companies move to the cloud over the years, and overtake one another as they do.
    wobble = float(np.sin(age * (0.4 + rhythm) + 20 * rhythm))
    low, high = business.cloud_share
    share = (low + (high - low) * rank) * min(0.96, 0.72 + 0.025 * age) + 0.04 * wobble
    abroad = 0.45 + 0.5 * reach if listing.venue.domicile != "US" else 0.1 + 0.35 * reach
    row: Row = {
        "cloud_revenue_share": round(share, 3),
        "revenue_ex_us": round(abroad + 0.03 * wobble, 3),
    }
    if "saas" in business.flags:
        row["saas_intensity"] = round(100 * share)
    if business in (businesses.SOFTWARE, businesses.HOSTING):
        row["paas"] = age >= 70 * ambition - 4  # about a third get there in the end
    if business in (businesses.GIANT, businesses.STORE, businesses.HOSTING):
        row["public_cloud_revenue_usd"] = round(listing.size * 0.002 * (1 + reach) * 1.24**age, -6)
    return row


def _changes(listing: Listing, market: dict[str, Stock]) -> list[tuple[dt.date, Row]]:
    """The script's changes to a listing's row, in order of date."""
    day = dt.date.fromisoformat
    changes: list[tuple[dt.date, Row]] = []
    for role, flag, raised, lowered in script.FLAGS:
        if role == listing.role:
            changes.append((day(raised), {flag: True}))
            changes += [(day(lowered), {flag: False})] if lowered else []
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
