"""Flags that are an issuer's, and so pass from one of its listings to the others."""

import datetime as dt
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.model import Rulebook

FlagChange = tuple[dt.date, int, bool]  # the day, the security's key and the new value


def flag_changes(flag: str, rulebook: Rulebook, market: MarketData) -> list[FlagChange]:
    """List each change of a flag as an index reads it, in order of day."""
    if flag in rulebook.latest_rules.issuer_flags:
        return _changes_by_issuer(flag, market)
    return market.flag_changes(flag)


def flagged_by_issuer(flag: str, day: dt.date, market: MarketData) -> set[int]:
    """Find those that have a flag on a day, or share an issuer with a live listing that has."""
    changes = _changes_by_issuer(flag, market)
    so_far = changes[: bisect_right(changes, day, key=lambda change: change[0])]
    latest = {key: value for _, key, value in so_far}
    return {key for key, value in latest.items() if value}


def _changes_by_issuer(flag: str, market: MarketData) -> list[FlagChange]:
    return market.once(f"{__name__} {flag}", lambda: sorted(_work_out_changes(flag, market)))


def _work_out_changes(flag: str, market: MarketData) -> Iterator[FlagChange]:
    own_changes = market.flag_changes(flag)
    siblings = _with_siblings({key for _, key, _ in own_changes}, market)
    turned: dict[dt.date, dict[int, bool]] = defaultdict(dict)
    for day, key, value in own_changes:
        if key in siblings:
            turned[day][key] = value
        else:
            yield day, key, value
    absences = _absences({key for each in turned.values() for key in each}, market)
    days = {*turned, *(day for key, day in market.securities.changes() if key in siblings)}
    days.update(day for _, *span in absences for day in span if day < dt.date.max)

    keys = np.array(sorted(siblings), int)
    own: dict[int, bool] = {}
    before: set[int] = set()
    for day in sorted(days):
        own |= turned[day]
        carriers = {key for key, value in own.items() if value}
        live = carriers - {key for key, since, until in absences if since <= day < until}
        issuers, places = market.securities.labels_on("issuer_id", keys, np.datetime64(day))
        flagged = [place for place in places[np.isin(keys, list(live))] if issuers[place]]
        now = carriers.union(keys[np.isin(places, flagged)].tolist())
        yield from ((day, key, key in now) for key in now ^ before)
        before = now


def _with_siblings(keys: set[int], market: MarketData) -> set[int]:
    """Find the listings of each issuer that ever has several, and one of these among them."""
    issuers, places = market.securities.labels("issuer_id")
    listings: dict[str, set[int]] = defaultdict(set)
    owners = market.security_keys(market.securities.table)
    for key, place in zip(owners.tolist(), places.tolist(), strict=True) if keys else ():
        listings[issuers[place]].add(key)
    shared = [each for issuer, each in listings.items() if issuer and len(each) > 1]
    return {key for each in shared if each & keys for key in each}


def _absences(keys: set[int], market: MarketData) -> list[tuple[int, dt.date, dt.date]]:
    """List each exit of these securities: its key, its ex-date, and when it trades again."""
    absences = []
    for action in (each for each in market.exits if each.security_key in keys):
        until = dt.date.max
        if action.type is ActionType.SUSPENSION:
            closes = market.closes(action.date)
            later = closes.days[closes.days > as_days([action.date])]
            traded = later[closes.dates(later, np.full(len(later), action.security_key)) == later]
            until = traded[0].item() if len(traded) else until
        absences.append((action.security_key, action.date, until))
    return absences
