"""Why a derived index's level moved. Read from the records, never rebuilt."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

from index_pipeline.analysis.move import indented_table, move_between, move_in_words
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.formatting import counted, percent
from index_pipeline.engine.derived.records import ExposureRecord, HedgeRecord
from index_pipeline.store.stored_index import StoredIndex

_COLUMNS = ("parent", "parent_level", "fx", "parent_return", "exposure", "points", "next_exposure")
_HEDGE_COLUMNS = ("currency", "spot", "forward", "marked_at", "amount", "points", "next_amount")


@dataclass(frozen=True)
class DerivedExplanation:
    """Why a derived index moved on one day. The fields are the keys of `explain --format json`.

    The points from `parent_points` to `rounding_points` add up to `move_points`. On the first day
    they are all None.
    """

    index_id: str
    date: dt.date
    variant: str
    level: float
    contributions: list[ExposureRecord]  # one for each parent
    hedges: list[HedgeRecord]  # one for each currency that is sold forward
    reset: bool
    volatility: float | None
    days: int | None
    cash_exposure: float | None
    cash_rate: float | None
    rate_date: dt.date | None
    previous_date: dt.date | None = None
    previous_level: float | None = None
    move_points: float | None = None
    parent_points: float | None = None
    hedge_points: float | None = None
    cash_points: float | None = None
    fee_points: float | None = None
    floor_points: float | None = None
    restatement_points: float | None = None  # the step on the first day of `restate --from`
    rounding_points: float | None = None


def explain_derived_day(
    stored_index: StoredIndex, day: dt.date, variant: str | None = None
) -> DerivedExplanation:
    """Explain a day's move: what each parent, the hedge, the interest and the fee added."""
    stored_index.require_day(day)
    *earlier, close = as_rows(stored_index.table("levels", stored_index.first_day, day)[-2:])
    parents = [ExposureRecord(**row) for row in as_rows(stored_index.table("exposures", day, day))]
    [accrual] = as_rows(stored_index.table("accruals", day, day))
    hedges = [HedgeRecord(**row) for row in as_rows(stored_index.table("hedges", day, day))]
    move = {}
    if earlier:
        move = {name: accrual[name] for name in ("cash_points", "fee_points", "floor_points")}
        move["parent_points"] = sum(row.points or 0.0 for row in parents)
        move["hedge_points"] = sum((row.points or 0.0 for row in hedges), 0.0)
        move |= move_between(earlier[0], close, accrual["previous_level"], move.values())
    return DerivedExplanation(
        index_id=stored_index.id,
        date=day,
        variant=stored_index.variant(variant),
        level=close["level"],
        contributions=parents,
        hedges=hedges,
        reset=accrual["reset"],
        volatility=accrual["volatility"],
        days=accrual["days"],
        cash_exposure=accrual["cash_exposure"],
        cash_rate=accrual["cash_rate"],
        rate_date=accrual["rate_date"],
        **move,
    )


def about_derived_day(day: DerivedExplanation) -> Iterator[str]:
    """Write a derived index's explanation for the terminal, line by line."""
    others = {
        "the currency hedge": day.hedge_points,
        "interest": day.cash_points,
        "the fee": day.fee_points,
        "the floor at zero": day.floor_points,
    }
    parts = [f"Parents gave {day.parent_points or 0:+,.6f} points"]
    parts += [f"{name} {points:+,.6f}" for name, points in others.items() if points]
    yield from move_in_words(day, ", ".join(parts))
    yield f"\nParents\n{indented_table(_COLUMNS, map(vars, day.contributions))}\n"
    if day.hedges:
        sales = indented_table(_HEDGE_COLUMNS, map(vars, day.hedges))
        yield f"Sold forward, at rates per unit of the index currency\n{sales}\n"
    for sale in day.hedges:
        if sale.weight is not None:
            yield f"{sale.currency} is sold anew at this close, for {sale.weight:.4%} of the index."
        if sale.forward_date != day.date:
            yield f"The forward premium of {sale.currency} is carried from {sale.forward_date}."
    for row in day.contributions:
        if row.level_date != day.date:
            yield f"The level of {row.parent} is carried from {row.level_date}."
        if row.fx_date not in (None, day.date):
            yield f"The FX rate for {row.parent} is carried from {row.fx_date}."
    if day.cash_rate is not None and day.cash_exposure is not None and day.days:
        verb = "was in cash" if day.cash_exposure >= 0 else "was borrowed"
        fixing = f", from the fixing of {day.rate_date}" if day.rate_date else ""
        yield (
            f"{percent(abs(day.cash_exposure))} of the level {verb} for "
            f"{counted(day.days, 'day')} at {percent(day.cash_rate)} a year{fixing}."
        )
    if not day.level:
        yield "At zero the index has no exposure."
    elif day.volatility is not None:
        yield (
            f"The parent's volatility is {day.volatility:.4%} at this close. The next exposure "
            "follows the volatility with the rulebook's lag."
        )
    elif day.reset:
        yield "The exposures are at their targets from this close."
    else:
        yield "The exposures drift with the parents until the next review."


def doubts_between(stored_index: StoredIndex, after: dt.date, day: dt.date) -> list[str]:
    """List what may set a derived index apart from its official levels between two closes."""
    doubts = []
    for row in as_rows(stored_index.table("exposures", after, day)):
        if row["level_date"] != row["date"]:
            doubts.append(f"{row['parent']}: its level of {row['level_date']} is carried")
        if row["fx_date"] not in (None, row["date"]):
            doubts.append(f"{row['parent']}: the FX rate of {row['fx_date']} is carried")
    for row in as_rows(stored_index.table("hedges", after, day)):
        if row["forward_date"] != row["date"]:
            doubts.append(f"{row['currency']}: the forward of {row['forward_date']} is carried")
        if row["weight"] is not None:
            doubts.append(f"the hedge was reset on {row['date']}")
    accruals = as_rows(stored_index.table("accruals", after, day))
    old_rate, new_rate = accruals[0]["cash_rate"], accruals[-1]["cash_rate"]
    if None not in (old_rate, new_rate) and old_rate != new_rate:
        doubts.append(f"the cash rate went from {percent(old_rate)} to {percent(new_rate)}")
    return list(dict.fromkeys(doubts))
