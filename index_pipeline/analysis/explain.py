"""Why a security is in or out, and why a level moved. Read from the records, never rebuilt."""

import datetime as dt

import pyarrow.compute as pc

from index_pipeline.analysis.constituents import History, Row
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.store.stored_index import StoredIndex

_PARTS = ("price_points", "fx_points", "dividend_points", "total_points")


def explain_day(published: StoredIndex, day: dt.date, variant: str | None = None) -> Row:
    """Contributions that add up to the move, and the changes around the day."""
    published.holdings(day, variant)  # raises for a day or variant that is not published
    history, variant = History(published, day, day), published.variant(variant)
    before, level = history.before(day), history.levels[day, variant]
    previous = history.levels.get((before or day, variant)) if before else None
    contributions = history.contributions(day, variant)
    for row in contributions:
        row["name"] = history.text("name", row["security_id"], day)

    def changes(table: str) -> list[Row]:
        overnight = history.overnight(table, before, variant) if before and previous else []
        return overnight + history.changes(table, day, "close", variant)

    move = level["level"] - previous["level"] if previous else None
    totals = {part: sum(row[part] for row in contributions) for part in _PARTS}
    rounds = published.rulebook.latest_rules.prices.level_decimals is not None
    return {
        "index_id": published.id,
        "date": day,
        "variant": variant,
        "level": level["level"],
        "divisor": level["divisor"],
        "previous_date": previous and before,
        "previous_level": previous and previous["level"],
        "move_points": move,
        **totals,
        "rounding_points": move - totals["total_points"] if rounds and move is not None else 0.0,
        "contributions": contributions,
        "share_changes": changes("share_changes"),
        "divisor_changes": changes("divisor_changes"),
    }


def explain_security(
    published: StoredIndex, day: dt.date, security: str, variant: str | None = None
) -> Row:
    """The review behind a day's holdings, what has happened since, and any coming review."""
    if published.first_day <= day <= published.last_day:  # a weekend has Friday's members
        held_on = published.table("levels", published.first_day, day)["date"][-1].as_py()
    else:
        held_on = day
    begun = published.table("holdings", held_on, held_on)
    early = day < published.first_day and any(
        r["selection_date"] <= day for r in _reviews(published)
    )
    holdings = [] if early and not len(begun) else as_rows(published.holdings(held_on, variant))
    history, variant = History(published, day, day), published.variant(variant)
    name = _identify(history, security)

    reviews = [review for review in _reviews(published) if review["selection_date"] <= day]
    reviews = [
        r for r in reviews if r["kind"] == "scheduled" or r["effective_date"] < day
    ] or reviews
    first = reviews[0]["review"]
    for review in reviews:
        took_effect = (
            review["effective_date"] < day or review["effective_date"] <= published.first_day
        )
        review["in_effect"] = review["switched"] and took_effect and review["effective_date"] <= day
    chosen = [r["review"] for r in reviews if r["in_effect"] and r["kind"] != "top_up"] or [first]
    shown = reviews[[review["review"] for review in reviews].index(chosen[-1]) :]
    since = min(shown[0]["effective_date"], day)
    changes = published.table("share_changes", since, day)
    return {
        "index_id": published.id,
        "date": day,
        "variant": variant,
        "security_id": name,
        "name": history.text("name", name, day),
        "member": any(row["security_id"] == name for row in holdings),
        "holding": next((row for row in holdings if row["security_id"] == name), None),
        "reviews": [_in_review(published, review, name, day) for review in shown],
        "share_changes": [
            row
            for row in as_rows(changes.filter(pc.equal(changes["security_id"], name)))
            if row["variant"] == variant and (row["date"] > since or row["moment"] == "close")
        ],
    }


def _identify(history: History, security: str) -> str:
    securities = history.market.securities
    once_picked = history.published.table("weights")["security_id"]
    if security in securities.key_of or pc.any(pc.equal(once_picked, security)).as_py():
        return security
    rows = as_rows(securities.table.select(["security_id", "ticker", "isin"]))
    named = {row["security_id"] for row in rows if security in (row["ticker"], row["isin"])}
    if len(named) == 1:
        return named.pop()
    hint = did_you_mean(security.upper(), securities.id_list)
    raise PipelineError(f"'{security}' is not in the securities table.{hint}")


def _reviews(published: StoredIndex) -> list[Row]:
    done = as_rows(published.table("reviews").drop_columns("outcome"))
    pending = [
        vars(review.dates) | {"kind": review.kind}
        for review in published.state.selection.pending_reviews
    ]
    return [row | {"switched": True} for row in done] + [
        row | {"switched": False} for row in pending
    ]


def _in_review(published: StoredIndex, review: Row, name: str, day: dt.date) -> Row:
    def own(table: str) -> list[Row]:
        rows = published.of_review(table, review["review"])
        rows = rows.filter(pc.equal(rows["security_id"], name))
        return as_rows(rows.drop_columns(["review", "security_id"]))

    fixed = review["fixing_date"] <= day
    selection, weight = own("selections"), own("weights") if fixed else []
    status = selection[0]["status"] if selection else "not listed"
    if review["kind"] == "top_up":
        status = "picked" if weight else "out"
    return {
        **{key: value for key, value in review.items() if key != "switched"},
        "status": status,
        **{
            key: selection[0][key] if selection else None
            for key in ("decided_by", "rank", "incumbent")
        },
        "rules": own("screens"),
        "fixed": fixed,
        "weight": weight[0] if weight else None,
        "weight_steps": own("weight_steps") if fixed else [],
        "frozen_changes": [row for row in own("frozen_changes") if row["date"] <= day],
    }
