"""A review's funnel and near misses, from what its steps recorded."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.constituents import Row
from index_pipeline.common.arrow import as_rows, rows_with
from index_pipeline.common.formatting import counted
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.publish.report.formats import day, fixed_percent, measured
from index_pipeline.publish.report.left_out import LeftOut, left_out_of
from index_pipeline.publish.report.records import by_security
from index_pipeline.rulebooks.conditions import AllOf, AnyOf, Condition, in_words
from index_pipeline.rulebooks.describe_reviews import pick_in_words, screen_in_words
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import MemberRule
from index_pipeline.store.stored_index import StoredIndex

# How close a miss must be: as a part of the threshold, or in days for a date.
NEAR, NEAR_DAYS = 0.2, 30
_NEXT_PER_PICK = 5
_OF_SCREENS = ["passed", "failed"]  # a screen for one class per issuer ranks too
_UNIVERSE = "has the data that the rules need, and no exit or exclusion"


@dataclass(frozen=True)
class FunnelStage:
    """One screen or pick, with how many securities it decided."""

    step: str
    rule: str
    count: int  # put out by a screen, or taken by a pick
    left: int  # still in after a screen, or taken so far


@dataclass(frozen=True)
class NearMiss:
    """A security that one close threshold kept out."""

    security_id: str
    incumbent: bool
    step: str
    rule: str
    value: str
    gap: str
    distance: float  # 1 at the edge of what counts as near


@dataclass(frozen=True)
class RunnerUp:
    """An eligible security that ranked just below a pick's last place."""

    security_id: str
    incumbent: bool
    step: str
    rank: int
    last_taken: int | None
    outcome: str


@dataclass(frozen=True)
class SelectionSummary:
    """A review's funnel and near misses, as a factsheet shows them."""

    selection_date: dt.date
    effective_date: dt.date
    listed: int
    screens: list[FunnelStage]
    picks: list[FunnelStage]
    picked: int
    misses: list[NearMiss]
    runners_up: list[RunnerUp]
    left_out: list[LeftOut]
    near: float = NEAR
    near_days: int = NEAR_DAYS


def selection_of(stored_index: StoredIndex, rulebook: Rulebook) -> SelectionSummary | None:
    """Summarise the selection in force. After a top-up, it is that of the review before."""
    reviews, selections = stored_index.table("reviews"), stored_index.table("selections")
    reviews = reviews.filter(pc.is_in(reviews["review"], pc.unique(selections["review"])))
    if not len(reviews):  # as for given holdings
        return None
    [review] = as_rows(reviews[-1:])
    outcomes = rows_with(selections, "review", review["review"])
    tests, weights, universe = (
        stored_index.of_review(name, review["review"])
        for name in ("screens", "weights", "universe")
    )
    classified_on = pc.min(universe["classified_on"]).as_py() or review["selection_date"]
    version = version_for(rulebook, review["review"], classified_on)
    is_picked = pc.equal(outcomes["status"], SelectionStatus.PICKED)
    picked, others = outcomes.filter(is_picked), outcomes.filter(pc.invert(is_picked))
    screens = [(name, screen_in_words(each)) for name, each in version.rules.screens.items()]
    picks = [(name, pick_in_words(each)) for name, each in version.rules.picks.items()]
    rule = version.rules.reviews.members
    if rule is not MemberRule.SELECT:
        step = ("members", f"This kind of review has the rule `members: {rule}`.")
        screens = [step] if rule is MemberRule.KEEP else [*screens, step]
        picks = [step] if rule is MemberRule.KEEP else [*picks, step]
    return SelectionSummary(
        review["selection_date"],
        review["effective_date"],
        len(outcomes),
        _stages([("universe", _UNIVERSE), *screens], others, len(outcomes), -1),
        _stages(picks, picked, 0, +1),
        len(picked),
        _misses(
            tests, others.filter(pc.equal(others["status"], SelectionStatus.OUT)), version.rules
        ),
        _runners_up(tests, by_security(others, "incumbent")),
        left_out_of(outcomes, tests, weights, stored_index.market),
    )


def _stages(
    steps: list[tuple[str, str]], outcomes: pa.Table, left: int, sign: int
) -> list[FunnelStage]:
    decided, stages = Counter(outcomes["decided_by"].to_pylist()), []
    for step, rule in steps:
        count = decided.pop(step, 0)
        left += sign * count
        stages.append(FunnelStage(step, rule, count, left))
    return stages


def _misses(tests: pa.Table, out: pa.Table, rules: Rules) -> list[NearMiss]:
    """Those that failed one step, and would have passed it but for one close threshold."""
    incumbents = by_security(out, "incumbent")
    failed = tests.filter(pc.field("outcome") == "failed")
    gap = pc.abs(pc.field("value") - pc.field("threshold"))
    is_close = gap <= pc.abs(pc.field("threshold")) * NEAR
    is_dated = pc.match_substring_regex(pc.field("threshold_text"), r"^\d{4}-\d\d-\d\d$")
    close = failed.filter(~pc.field("met") & (is_close | is_dated))["security_id"]
    failures: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in failed.filter(pc.is_in(failed["security_id"], pc.unique(close))).to_pylist():
        if row["security_id"] in incumbents:
            failures[row["security_id"]][row["step"]].append(row)
    misses = []
    for security, steps in failures.items():
        # Screens must all be passed, whereas any one pick is a way in.
        if len(steps) > 1 and not steps.keys() <= rules.picks.keys():
            continue
        incumbent = incumbents[security]
        near = [
            miss
            for step, rows in steps.items()
            for row in _decisive(rows, _requirement(rules, step, incumbent))
            if (miss := _miss(row, incumbent))
        ]
        misses += sorted(near, key=lambda miss: miss.distance)[:1]
    return sorted(misses, key=lambda miss: (miss.distance, miss.security_id))


def _requirement(rules: Rules, step: str, incumbent: bool) -> Condition | None:
    if screen := rules.screens.get(step):
        return (screen.incumbents if incumbent else None) or screen.require
    return rules.picks[step].require if step in rules.picks else None


def _decisive(rows: list[Row], requirement: Condition | None) -> list[Row]:
    """The tests that, had they alone gone the other way, would have passed the step."""
    met = {row["rule"] for row in rows if row["met"]}
    return [row for row in rows if requirement and _holds(requirement, met | {row["rule"]})]


def _holds(condition: Condition, met: set[str]) -> bool:
    if isinstance(condition, AllOf | AnyOf):
        combine = all if isinstance(condition, AllOf) else any
        return combine(_holds(part, met) for part in condition.parts)
    return in_words(condition) in met


def _miss(row: Row, incumbent: bool) -> NearMiss | None:
    value, threshold = row["value"], row["threshold"]
    if value is not None and threshold:
        gap = (value - threshold) / abs(threshold)
        shown = measured(value, row["rule"])
        distance, by = abs(gap) / NEAR, fixed_percent(gap, 1, signed=True)
    else:
        try:
            seen, limit = (dt.date.fromisoformat(row[c]) for c in ("value_text", "threshold_text"))
        except (TypeError, ValueError):
            return None
        days = abs((seen - limit).days)
        shown, distance, by = day(seen), days / NEAR_DAYS, counted(days, "day")
    if distance > 1:
        return None
    return NearMiss(row["security_id"], incumbent, row["step"], row["rule"], shown, by, distance)


def _runners_up(tests: pa.Table, left_out: dict[str, bool]) -> list[RunnerUp]:
    """The best ranks that each pick had no place for."""
    ranked = tests.filter(pc.field("rank").is_valid() & ~pc.field("outcome").isin(_OF_SCREENS))
    ranked = ranked.sort_by([("sequence", "ascending"), ("rank", "ascending")])
    last_taken: dict[str, int] = {}
    waiting: dict[str, list[Row]] = defaultdict(list)
    for row in ranked.select(["security_id", "step", "rank", "met", "outcome"]).to_pylist():
        if row["met"]:
            last_taken[row["step"]] = row["rank"]
        elif row["security_id"] in left_out:
            waiting[row["step"]].append(row)
    return [
        RunnerUp(
            row["security_id"],
            left_out[row["security_id"]],
            step,
            row["rank"],
            last_taken.get(step),
            row["outcome"],
        )
        for step, rows in waiting.items()
        for row in rows[:_NEXT_PER_PICK]
    ]
