"""Which securities and rates a bad row may have kept out of an index.

This is a forecast, made before any run, so that a fault elsewhere need not refuse the whole load.
For a security that the index does hold or pick, the run itself has the last word.
"""

import datetime as dt
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.rulebooks.conditions import (
    AllOf,
    AnyOf,
    Comparison,
    Condition,
    IssuerTaken,
    Largest,
    ReviewDay,
)
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.rules import Rules

_NO_DATES = ReviewDates("", dt.date.min, dt.date.min, dt.date.min)


def can_use(
    rulebook: Rulebook, market: MarketData, security_id: str, faulty_tables: Iterable[str]
) -> bool:
    """False only if no row of its master data and classifications could get it in.

    The columns of `faulty_tables` count as unknown, and an unknown could be anything.
    """
    for table in ("corporate_actions", "decisions"):
        if pc.any(pc.equal(market.table(table)["other_security_id"], security_id)).as_py():
            return True
    if any(d.security_id == security_id for d in market.committee(rulebook.id).decisions):
        return True
    given = market.table("constituents").filter(pc.field("index_id") == rulebook.id)
    if pc.any(pc.equal(given["security_id"], security_id)).as_py():
        return True
    if all(version.rules.holdings == "given" for version in rulebook.versions):
        return False
    if any(map(_compares_securities, rulebook.versions)):
        return True
    master, faulty = market.table("securities"), set(faulty_tables)
    own = master.filter(pc.equal(master["security_id"], security_id))
    if not len(own) and "securities" not in faulty:
        return False
    # Share classes compete with each other, and add up to their company's size.
    issuers = pc.unique(own["issuer_id"]).drop_null()
    siblings = set(master.filter(pc.is_in(master["issuer_id"], issuers))["security_id"].to_pylist())
    return any(
        _qualifies(
            kind.rules, _rows(rulebook, market, other, faulty if other == security_id else set())
        )
        for other in siblings | {security_id}
        for version in rulebook.versions
        for kind in version.with_kinds
    )


def _compares_securities(version: RulesVersion) -> bool:
    """With a rank or a z-score, a security that never gets in still moves the others' values."""
    return any(
        column.is_across_securities
        for each in version.with_kinds
        for column in each.rules.columns.values()
    )


def needs_other_rate(
    rulebook: Rulebook, market: MarketData, currencies: Collection[str], held: Collection[str]
) -> bool:
    """Tell whether an index can need the dollar rate of a currency that is not among these.

    `held` are securities that it is known to use.
    """
    at_hand = {"USD", *currencies}
    target = rulebook.latest_rules.currency
    for table in ("securities", "corporate_actions"):
        rows = market.table(table).filter(pc.field("currency").is_valid())
        for security_id, quoted in dict.fromkeys(as_tuples(rows, "security_id", "currency")):
            if {major_unit(quoted), target} <= at_hand:
                continue
            if security_id in held or can_use(rulebook, market, security_id, ()):
                return True
    return False


def _rows(rulebook: Rulebook, market: MarketData, security_id: str, faulty: set[str]) -> pa.Table:
    """Every pairing of its master rows with its classifications, a blank one included."""
    columns = {"security_id": pa.array([security_id])}
    for table in {"securities", "classifications"} - faulty:
        rows = market.table(table)
        rows = rows.filter(pc.equal(rows["security_id"], security_id))
        places = [*range(len(rows)), *([None] if table == "classifications" else [])]
        count = len(columns["security_id"])
        columns = {k: v.take(np.arange(count).repeat(len(places))) for k, v in columns.items()}
        for column, kind in rulebook.columns.items():
            if column in rows.column_names and column not in columns:
                columns[column] = typed(rows, column, kind).take(pa.array(places * count, "int32"))
    return pa.table(columns)


def _qualifies(rules: Rules, rows: pa.Table) -> bool:
    candidates = Candidates(rows, np.arange(len(rows)), rules, _NO_DATES, np.arange(0))

    def known(column: str) -> bool:
        if formula := rules.columns.get(column):
            operands = formula.sum or formula.product or formula.ratio or formula.first_of
            return bool(operands) and all(map(known, operands or ()))
        # An amount is converted at the review's rate, so its cell does not tell.
        return column in rows.column_names and not rules.is_money(column)

    def may_meet(condition: Condition | None) -> np.ndarray:
        match condition:
            case AllOf(parts):
                return np.all([may_meet(part) for part in parts], axis=0)
            case AnyOf(parts):
                return np.any([may_meet(part) for part in parts], axis=0)
            case Largest():
                return may_meet(condition.among)
            case IssuerTaken():  # the listing that was taken answers for its siblings
                return np.zeros(len(rows), bool)
            case Comparison() if known(condition.column) and not (
                isinstance(condition.operand, ReviewDay) or condition.operator.endswith("listed")
            ):
                return candidates.meets(condition)
        return np.ones(len(rows), bool)

    passes = np.ones(len(rows), bool)
    for screen in rules.screens.values():
        if screen.require and not screen.where:
            either = (screen.require, screen.incumbents or screen.require)
            passes &= may_meet(AnyOf(either))
    if rules.picks:
        passes &= may_meet(AnyOf(tuple(AllOf((p.where, p.require)) for p in rules.picks.values())))
    follow = rules.between_reviews.follow
    return bool(passes.any() or (follow and may_meet(follow).any()))
