"""A monthly currency hedge: forwards that are sold at each reset, and marked at each close.

At a reset m, with r the day `lag` before it, the index sells I(r) × ratio × w × S(r) of each
currency at F(m). On a later day t that sale is worth amount × (1/F(m) − 1/F′(t)), where

    F′(t) = S(t) + (F(t) − S(t)) × calendar days to the next reset / calendar days between resets

A day's points are the change of that worth, so they add up to it.
"""

import datetime as dt
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from index_pipeline.engine.derived.records import HedgeRecord
from index_pipeline.engine.derived.sources import Sources
from index_pipeline.engine.derived.state import DerivedState, HedgeState, Sale


def marked(
    sources: Sources, before: DerivedState, day: dt.date, resets: Sequence[dt.date]
) -> list[HedgeRecord]:
    """Value the open sales at a day's close. `resets` are the reviews' effective days, in order."""
    if not before.hedge:
        return []
    following = bisect_left(resets, day)
    began, ends = max([before.first_day, *resets[:following][-1:]]), resets[following]
    part_left = (ends - day).days / (ends - began).days
    records = []
    for currency, sale in before.hedge.sales.items():
        quote = sources.forwards.quote(currency, day)
        mark = quote.spot + (quote.forward - quote.spot) * part_left
        points = sale.amount * (1 / sale.mark - 1 / mark)
        records.append(HedgeRecord(day, currency, *quote, sale.amount, sale.amount, mark, points))
    return records


def after_close(
    sources: Sources,
    before: HedgeState | None,
    records: list[HedgeRecord],
    day: dt.date,
    level: float,
    resets: bool,
) -> tuple[HedgeState | None, list[HedgeRecord]]:
    """Hand the sales on to the next day or, with `resets`, settle them and sell anew.

    `records` are those that `marked` gave, and come back with the amounts from this close on.
    """
    rule = sources.rulebook.latest_rules.hedge
    if not rule:
        return None, []
    levels = dict([*(before.levels if before else {}).items(), (day, level)][-rule.lag - 1 :])
    if level and not resets:
        sales = {each.currency: Sale(each.next_amount, each.marked_at or 0.0) for each in records}
        return HedgeState(sales, levels), records

    by_currency = {each.currency: replace(each, next_amount=0.0) for each in records}
    sales, sized_on = {}, min(levels)  # in its first days, an index has no earlier close
    for currency, weight in _foreign_weights(sources, sized_on).items() if level else ():
        quote = sources.forwards.quote(currency, day)
        spot = sources.forwards.quote(currency, sized_on).spot
        sales[currency] = Sale(levels[sized_on] * rule.ratio * weight * spot, quote.forward)
        settled = by_currency.get(currency) or HedgeRecord(day, currency, *quote, next_amount=0.0)
        by_currency[currency] = replace(settled, weight=weight, next_amount=sales[currency].amount)
    return HedgeState(sales, levels), [by_currency[each] for each in sorted(by_currency)]


def _foreign_weights(sources: Sources, day: dt.date) -> dict[str, float]:
    """Add up the parents' weights in each other currency, each times its target exposure."""
    rules, weights = sources.rulebook.latest_rules, defaultdict[str, float](float)
    for parent in sources.parents:
        for currency, weight in sources.currency_weights(parent, day).items():
            weights[currency] += rules.of[parent.name] * weight
    return {
        each: weights[each] for each in sorted(weights) if each != rules.currency and weights[each]
    }
