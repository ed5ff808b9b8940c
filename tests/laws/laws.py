"""What must hold on every market. Each law raises AssertionError where it does not."""

import math
import random
from collections import Counter
from dataclasses import replace
from functools import cached_property

from index_pipeline.common.errors import RulebookError
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.pipeline.prove import prove_stored
from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.store.store import Store
from tests.laws.amendments import amended, days_of_certain_reviews
from tests.laws.announcements import assert_announced, with_rights_at_the_money
from tests.laws.market import INDEX, outcome_of
from tests.laws.mistakes import a_likely_mistake_is_never_silent
from tests.laws.next_day import follow_to_the_next_close
from tests.laws.random_markets import DAY, random_market
from tests.laws.rewrites import REWRITES


class Trial:
    """One seed's market. The laws write their data and stores under `folder`."""

    def __init__(self, seed, folder):
        self.seed, self.folder = seed, folder
        self.market = random_market(seed)

    @cached_property
    def whole(self):
        return self.market.run(self.folder / "whole")

    @cached_property
    def sound(self):
        """The market up to the last day before any stop, and its outcome."""
        return _up_to_the_stop(self.market, self.whole, self.folder / "sound")

    @cached_property
    def still(self):
        """With prices that only actions move: the first outcome, and then as `sound`."""
        market, folder = random_market(self.seed, still=True), self.folder / "still"
        return (first := market.run(folder)), *_up_to_the_stop(market, first, folder)

    def rng(self, purpose):
        return random.Random(f"{self.seed} {purpose}")


def _up_to_the_stop(market, outcome, folder):
    while outcome.errors and market.days:
        stop = min(error.date or market.days[-1] for error in outcome.errors)
        days = [day for day in market.days if day < stop]
        if not days:
            break
        market = market.until(days[-1])
        assert_proved(outcome)  # an earlier fault of another kind must not hide it
        outcome = market.run(folder)
    return market, outcome


def assert_same_levels(found, expected, what, rel_tol=0.0):
    assert found.keys() == expected.keys(), (
        f"{what}: other days, from {min(found.keys() ^ expected.keys())}"
    )
    for key in sorted(expected):
        assert math.isclose(found[key], expected[key], rel_tol=rel_tol), (
            f"{what}: {key} is {found[key]}, not {expected[key]}"
        )


def assert_proved(outcome, store=None):
    faults = [
        error
        for error in outcome.errors
        if error.code in ("proof_failed", "internal_error", "bad_rulebook")
    ]
    assert not faults, f"{faults[0].code} {faults[0]}"
    history = list(store.history())[::-1] if store and store.head() else []
    for index_id in history[-1].indices if history else ():
        failures = prove_stored(index_id, history).failures
        assert not failures, f"the store is not proved: {failures[0]}"


def the_proof_holds(trial):
    assert_proved(trial.whole, Store(trial.folder / "whole" / "store"))
    assert_proved(trial.sound[1])


def the_gross_level_stands_still(trial):
    first, _, outcome = trial.still
    assert_proved(first)
    for (index_id, day, variant), level in outcome.levels.items():
        if (index_id, variant) == (INDEX, "gross"):
            assert math.isclose(level, 1000, rel_tol=1e-9), f"the gross level is {level} on {day}"


def no_change_comes_unannounced(trial):
    """Where prices stand still, every change was in the earlier files as it then happened."""
    _, market, outcome = trial.still
    if days := outcome.days:
        evenings = sorted(trial.rng("announced").sample(days, min(len(days), 4)))
        assert_announced(market, Store(trial.folder / "still" / "store"), evenings, trial.folder)


def what_is_announced_as_fixed_comes_true(trial):
    """Prices move, and each rights issue is offered so near the close that a move can void it."""
    market, outcome = trial.sound
    if outcome.days:
        market = with_rights_at_the_money(market)
        market, outcome = _up_to_the_stop(
            market, market.run(folder := trial.folder / "moving"), folder
        )
        days = outcome.days
        actions = market.tables["corporate_actions"]
        offers = {row["ex_date"] for row in actions if row["type"] == "rights"}
        ahead = [day for day, ex_date in zip(days, days[2:], strict=False) if ex_date in offers]
        evenings = sorted({*trial.rng("fixed").sample(days, min(len(days), 2)), *ahead[:2]})
        if days:
            assert_announced(
                market, Store(folder / "store"), evenings, trial.folder, is_still=False
            )


def the_files_lead_to_the_next_close(trial):
    market, outcome = trial.sound
    if len(outcome.days) > 1:
        folder = trial.folder / "next_day"
        if next_day := follow_to_the_next_close(market, outcome, trial.rng("next"), folder):
            assert_proved(next_day, Store(folder / "store"))


def each_named_day_has_its_review(trial):
    _assert_reviews_are_held(*trial.sound)


def _assert_reviews_are_held(market, outcome):
    due = {day for day in days_of_certain_reviews(market) if day in outcome.days[1:-1]}
    missed = due - set(outcome.review_days)
    assert not missed, f"no review takes effect on {min(missed)}"


def an_amendment_leaves_the_past_alone(trial):
    """It is refused, or else it is carried out from its day on."""
    market, outcome = trial.sound
    if len(outcome.days) > 1:
        rng = trial.rng("amend")
        other = amended(market, day := rng.choice(outcome.days[1:]), rng)
        try:
            found = other.run(trial.folder / "amended")
        except RulebookError:
            return
        if all(error.code != "bad_rulebook" for error in found.errors):
            assert_proved(found)
        if not found.errors:
            before = {key: level for key, level in outcome.levels.items() if key[1] < day}
            assert_same_levels(found.until(day - DAY), before, f"amended from {day}")
            _assert_reviews_are_held(other, found)


def a_later_start_changes_no_return(trial):
    """It begins with the same review as the whole history, so it must hold the same."""
    market, outcome = trial.sound
    is_alone = "rest" not in market.rulebooks and "base_date" not in repr(market.rules["variants"])
    if not outcome.days or market.start or "reviews" not in market.rules or not is_alone:
        return
    later_reviews = [day for day in outcome.review_days if day > outcome.days[0]]
    if "skip" in market.rules["reviews"]:  # a start begins with a review that history has skipped
        months = {day.month for day in outcome.days} - {outcome.days[0].month}
        later_reviews += [outcome.days[0].replace(month=month, day=1) for month in months]
    second = min(later_reviews + outcome.days[-1:])
    days = [day for day in outcome.days[1:] if day < second]
    for row in market.tables["corporate_actions"]:  # only who had a dividend has it put right
        if row.get("estimate"):
            days = [day for day in days if not row["ex_date"] <= day < row["confirmed_on"]]
    if days:
        start = trial.rng("start").choice(days)
        later = replace(market, rulebooks={INDEX: market.rules}, start=start)
        found = later.run(trial.folder / "later")
        assert_proved(found)
        expected = {
            (index_id, day, variant): level * 1000 / outcome.levels[INDEX, start, variant]
            for (index_id, day, variant), level in outcome.levels.items()
            if index_id == INDEX and day >= start
        }
        assert_same_levels(found.levels, expected, f"started on {start}", rel_tol=1e-9)


def rewriting_changes_nothing(trial):
    """All the rewrites are made at once, each on top of the one before."""
    market, outcome = trial.sound
    if outcome.levels:
        other = market.copy()
        for rewrite in REWRITES:
            other = rewrite(other, trial.rng(rewrite.__name__)) or other
        found = other.run(trial.folder / "rewritten")
        assert found.errors == outcome.errors, f"rewritten: {found.errors[:1]}"
        assert_same_levels(found.levels, outcome.levels, "rewritten", rel_tol=1e-9)


def later_data_change_nothing(trial):
    market, outcome = trial.sound
    if outcome.last_day:
        day = trial.rng("cut").choice(outcome.days)
        known_then = market.until(day).run(trial.folder / "known_then", end=day)
        with_all = trial.market.run(trial.folder / "with_all", end=day)
        assert_same_levels(known_then.until(day), outcome.until(day), f"up to {day}")
        assert_same_levels(with_all.until(day), outcome.until(day), f"with later data, up to {day}")


def _evenings(trial, days):
    """Every tenth market is run on each evening. The others, to save time, on five in a row."""
    if trial.seed % 10 == 0:
        return days
    first = trial.rng("evenings").randrange(max(len(days) - 4, 1))
    return sorted({*days[first : first + 5], days[-1]})


def day_by_day_equals_one_run(trial):
    """One run publishes nothing if a day has a fault, so it is compared up to the day before."""
    market, outcome = trial.sound
    if not outcome.last_day:
        return
    folder = trial.folder / "daily"
    for number, day in enumerate(
        _evenings(trial, [d for d in market.days if d >= outcome.days[0]])
    ):
        daily = market.until(day).run(folder, afresh=not number)
        assert_proved(daily)
    assert_same_levels(daily.levels, outcome.levels, "day by day")
    assert daily.stops == outcome.stops, f"day by day, the stops are {daily.stops}"
    found, expected = ({(f.index_id, f.name) for f in each.findings} for each in (daily, outcome))
    assert found == expected, (
        f"only day by day: {found - expected}; only in one run: {expected - found}"
    )
    store = Store(folder / "store")
    assert_proved(daily, store)
    assert not verify_store(store).faults, verify_store(store).faults[0]
    for day in trial.market.days[len(market.days) :]:  # a fault may be dated on the close before
        if stops := trial.market.until(day).run(folder, afresh=False).stops:
            # A later fault may break a pass off, before the next pass has met this one.
            at_once = trial.market.until(day).run(trial.folder / "up_to_the_stop").stops
            at_once |= {"parent_stopped"} if market.start else set()  # see `Market.run`
            assert stops <= at_once, f"only day by day: {stops - at_once}"
            return
    assert daily.stops == trial.whole.stops, f"only in one run: {trial.whole.stops}"


def a_restatement_equals_a_fresh_run(trial):
    market, outcome = trial.sound
    if not outcome.last_day:
        return
    folder, rng = trial.folder / "restated", trial.rng("restate")
    data, store = folder / "data", Store(folder / "store")
    wrong = market.copy()
    for table in ("corporate_actions", "decisions", "classifications"):
        late = [row for row in wrong.tables[table] if row.get("date") != market.days[0]]
        if late and rng.random() < 0.5:
            wrong.tables[table].remove(rng.choice(late))
    rng.choice(wrong.tables["prices"])["close"] *= 1.03
    published = wrong.run(folder)
    if published.levels.keys() != outcome.levels.keys():
        market.run(folder)  # the wrong data stop it, so there is only the right history to restate
    market.write(data)
    for redo_reviews in (True, False):  # once all is right, keeping the reviews changes nothing
        _, errors = restate_indices(data, store, "a law", redo_reviews=redo_reviews)
        restated = outcome_of(store, errors)
        assert not errors, f"the restatement stops: {errors[0].code} {errors[0]}"
        assert_same_levels(
            restated.levels, outcome.levels, f"restated, {redo_reviews=}", rel_tol=1e-12
        )
        found, expected = (
            {(f.index_id, f.name) for f in each.findings} for each in (restated, outcome)
        )
        assert found == expected, (
            f"only restated: {found - expected}; only afresh: {expected - found}"
        )
    assert_proved(restated, store)


def _any_cell(market, rng):
    table = rng.choice([name for name, rows in market.tables.items() if rows])
    row = rng.choice(market.tables[table])
    filled = [column for column, value in row.items() if value is not None and column[0] != "_"]
    return table, row, rng.choice(filled)


def _shared_issuer(market, rng):
    """Where the rules go by issuers, take the id of one that has several listings."""
    if "issuer" not in repr(market.rules):
        return _any_cell(market, rng)
    rows = market.tables["securities"]
    listings = Counter(row["issuer_id"] for row in rows)
    return "securities", rng.choice([r for r in rows if listings[r["issuer_id"]] > 1]), "issuer_id"


def a_spoiled_cell_is_never_silent(trial):
    """A blank is an answer in an optional column, so only a required one is spoiled that way."""
    market, outcome = trial.sound
    rng, known = trial.rng("spoil"), {finding.name for finding in outcome.findings}
    for choose in (_any_cell, _shared_issuer) if outcome.levels and not outcome.errors else ():
        spoiled = market.copy()
        table, row, column = choose(spoiled, rng)
        declared, value = INPUT_TABLES[table].by_name.get(column), row[column]
        texts = ["#REF!", str(value).swapcase() if isinstance(value, str) else f"{value}O"]
        if (declared and declared.required) or table == "constituents":
            texts += ["", "n/a"]
        what = f"{table}.{column} of {row}, as "
        row[column] = rng.choice(texts)
        found = spoiled.run(trial.folder / "spoiled")
        assert all(error.code != "internal_error" for error in found.errors), what + repr(
            row[column]
        )
        if not found.errors and all(finding.name in known for finding in found.findings):
            assert_same_levels(
                found.levels, outcome.levels, what + repr(row[column]), rel_tol=1e-12
            )


LAWS = (
    the_proof_holds,
    the_gross_level_stands_still,
    no_change_comes_unannounced,
    what_is_announced_as_fixed_comes_true,
    the_files_lead_to_the_next_close,
    each_named_day_has_its_review,
    an_amendment_leaves_the_past_alone,
    a_later_start_changes_no_return,
    rewriting_changes_nothing,
    later_data_change_nothing,
    day_by_day_equals_one_run,
    a_restatement_equals_a_fresh_run,
    a_spoiled_cell_is_never_silent,
    a_likely_mistake_is_never_silent,
)
