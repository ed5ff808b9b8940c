"""Every way of asking the same question gets the same answer."""

import datetime as dt
import json
import re

import pytest

import index_pipeline
from index_pipeline.pipeline.drafts.folder import DraftFolder
from index_pipeline.pipeline.drafts.preview import DraftStep, preview
from index_pipeline.pipeline.drafts.stored_passes import StoredPasses
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.pipeline.run import load
from index_pipeline.store.store import Store
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAST_DAY = "2024-02-09"
TWO_KINDS = """
reviews:
  first: {{months: [1], effective: {{day: last session}}, {}}}
  second: {{months: [2], effective: {{day: first wednesday}}, {}}}
"""


def hold(market, day, **shares):
    for name, count in shares.items():
        market.add("constituents", date=day, index_id="plain", security_id=name, index_shares=count)


# Indices that run. Each gives its --start, its last level, and its first weights.


def capped(market):
    market.rules("weighting: {by: market_cap, cap: 50%}")
    market.stocks(ASH=120, BAY=60, ELM=20)
    market.price("BAY", "2024-02-06", 66)
    return None, 100 + 37.5 * 0.1, {"ASH": 0.5, "BAY": 0.5 * 60 / 80, "ELM": 0.5 * 20 / 80}


def beside_holdings_that_it_does_not_use(market):
    market.rules("variants: {price: {base_value: 100, base_date: 2024-01-31}}")
    market.stocks(ASH=20, BAY=40)
    hold(market, "2024-01-31", ASH=70)
    market.price("ASH", "2024-02-06", 22)
    return None, 50 * 22 / 20 + 50, {"ASH": 0.5, "BAY": 0.5}


def taken_over_without_share_counts(market):
    market.rules(
        "{reviews: {months: [9], effective: {day: last session}}, weighting: {by: market_cap}}"
    )
    market.stock("ASH", 20, shares=None)
    market.stock("BAY", 40, shares=None)
    hold(market, "2024-02-02", ASH=30, BAY=10)
    market.price("ASH", "2024-02-06", 22)
    return "2024-02-02", 100 * (30 * 22 + 10 * 40) / (30 * 20 + 10 * 40), {"ASH": 0.6, "BAY": 0.4}


def derived_from_a_basket(market):
    capped(market)
    market.rulebooks["parent"] = market.rulebooks["plain"]
    market.rulebooks["plain"] = derived("of: {parent.gross: 300%}", base=100)
    return None, 100 + 3 * 3.75, {}


BASKETS = [capped, beside_holdings_that_it_does_not_use, taken_over_without_share_counts]


@pytest.mark.parametrize("case", [*BASKETS, derived_from_a_basket])
def test_run_check_backtest_and_simulate_give_the_same_index(market, case):
    start, level, _ = case(market)
    result = market.run(start=start)
    assert result.level(LAST_DAY) == exactly(level)

    found = index_pipeline.check(market.data, "plain", start=start)
    assert set(found["code"]) == result.warnings | result.only_counted

    tried = index_pipeline.backtest("plain", market.data, start=start)
    assert tried.levels.equals(index_pipeline.levels(market.store, "plain"))
    assert set(tried.findings["code"]) == set(found["code"])

    rows = index_pipeline.simulate(market.data, "plain", set={"name": "Alias"}, start=start)
    assert list(rows["total_return"]) == exactly([level / 100 - 1] * 2)
    assert list(rows["tracking_error"]) == [0, 0]
    figures = rows.drop(columns="variation").astype(str)
    assert figures.iloc[0].equals(figures.iloc[1])


def drafted_weights(market, start=None):
    """Takes the steps that Dagster's assets take before the levels."""
    store = Store(market.folder / "drafted")
    [requested] = requested_indices(market.write(), None, ["plain"])
    inputs, _ = load(market.data, store, [requested])
    passes = StoredPasses(DraftFolder(store, "plain"), "a run", [].append)
    days = (start and dt.date.fromisoformat(start), dt.date.fromisoformat(LAST_DAY))
    for step in DraftStep:
        draft = preview(step, requested.rulebook, inputs, None, *days, passes)
    rows = draft.tables["weights"].to_pylist() if "weights" in draft.tables else []
    return [str(day) for day in draft.days], {row["security_id"]: row["weight"] for row in rows}


@pytest.mark.parametrize("case", BASKETS)
def test_the_steps_before_the_levels_give_the_days_and_weights_of_run(market, case):
    start, _, weights = case(market)
    days, drafted = drafted_weights(market, start)
    assert drafted == exactly(weights)
    assert days == list(market.run(start=start).series())


@pytest.mark.exhaustive
def test_dagster_materializes_every_step_of_a_takeover(market):
    import dagster as dg

    from index_pipeline.orchestration.build import build_definitions
    from index_pipeline.orchestration.deployment import Deployment

    start, level, _ = taken_over_without_share_counts(market)
    assets = build_definitions(Deployment(market.write(), market.store)).assets
    result = dg.materialize(
        [each for each in assets if next(iter(each.keys)).path[0] in {"raw", "staging", "plain"}],
        selection="*plain/levels",
        partition_key=LAST_DAY,
        run_config={"resources": {"new_index": {"config": {"start": start}}}},
        instance=dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}),
    )
    made = {event.asset_key.to_user_string() for event in result.get_asset_materialization_events()}
    assert {"plain/universe", "plain/selection", "plain/weights", "plain/levels"} <= made
    assert index_pipeline.levels(market.store, "plain")["level"].iloc[-1] == exactly(level)


# Indices that stop. Each is named after its error.


def level_move(market):
    market.rules("checks: {level_move_limit: 2%}")
    market.price("ASH", "2024-02-06", 21.2)  # half of 6%


def stale_price(market):
    market.rules("checks: {stop_on: [stale_price]}")
    market.halt("ASH", "2024-02-05", "2024-02-08")


def weights_infeasible(market):
    market.rules("weighting: {by: equal, cap: 40%, if_caps_too_tight: fail}")


def missing_column(market):
    market.rules("{inputs: {merit: number}, weighting: {by: merit}}")


def codes_raised(function, *arguments):
    with pytest.raises(index_pipeline.DataError) as raised:
        function(*arguments)
    return {finding.code for finding in raised.value.findings}


@pytest.mark.parametrize("case", [level_move, stale_price, weights_infeasible, missing_column])
def test_what_stops_a_run_stops_every_trial(market, case):
    market.stocks(ASH=20, BAY=40)
    market.rules(index="sound")
    case(market)
    code, data = case.__name__, market.write()
    assert market.errors() == [code]
    assert set(index_pipeline.check(data, "plain").query("severity == 'error'")["code"]) == {code}
    assert codes_raised(index_pipeline.backtest, "plain", data) == {code}
    assert codes_raised(index_pipeline.simulate, data, "plain") == {code}
    errors = index_pipeline.simulate(data, "sound", against="plain")["error"]
    assert list(errors.isna()) == [True, False]
    assert f"({code})" in errors[1]
    if case in (weights_infeasible, missing_column):
        assert codes_raised(drafted_weights, market) == {code}


def test_a_variation_of_a_derived_index_gives_what_its_own_run_gives(market):
    derived_from_a_basket(market)
    rows = index_pipeline.simulate(market.write(), "plain", set={"fee.points": 36.5})
    market.rulebooks["plain"] += "fee: {points: 36.5}\n"
    # A tenth of a point a day: five days before the gain of 11.25%, and four with it or after.
    level = (100 - 5 * 0.1) * 1.1125 - 4 * 0.1
    assert market.run().level(LAST_DAY) == exactly(level)
    assert rows["total_return"][1] == exactly(level / 100 - 1)


def test_a_variation_reaches_the_kinds_of_review(market):
    market.rules(
        TWO_KINDS.format("weighting: {cap: 55%}", "weighting: {cap: 50%}")
        + "weighting: {by: market_cap}"
    )
    market.stocks(ASH=130, BAY=40, ELM=30)
    rows = index_pipeline.simulate(market.write(), "plain", vary={"weighting.cap": ["35%", "45%"]})
    assert list(rows["top_weight"]) == exactly([0.5, 0.35, 0.45])


WITHOUT_FIR = {"ASH": 1 / 3, "BAY": 1 / 3, "ELM": 1 / 3}
PREVIEWS = {
    "remove_flagged": (
        TWO_KINDS.format("", "") + "between_reviews: {remove_flagged: [pending_deal]}",
        WITHOUT_FIR,
    ),
    "drop_at_fixing": (TWO_KINDS.format("", "drop_at_fixing: [pending_deal]"), WITHOUT_FIR),
    "kept picks": (
        TWO_KINDS.format("", "members: keep")
        + "picks: {large: {where: price > 100}, small: {where: price <= 100}}\n"
        "weighting: {by: market_cap, class_caps: {large: {pick: large, cap: 30%}}}",
        {"ASH": 0.3, "BAY": 0.7 * 40 / 80, "ELM": 0.7 * 30 / 80, "FIR": 0.7 * 10 / 80},
    ),
}


@pytest.mark.parametrize("case", PREVIEWS)
def test_the_preview_of_a_review_is_the_review_if_the_data_stand_still(market, case):
    rules, weights = PREVIEWS[case]
    market.rules(rules)
    for name, close in {"ASH": 120, "BAY": 40, "ELM": 30, "FIR": 10}.items():
        market.stock(name, close, pending_deal=False)
    market.classify("FIR", "2024-02-02", pending_deal=True)
    market.run(end="2024-02-06")
    for source in ({"end": "2024-02-06"}, {"store": market.store}):
        rows = index_pipeline.simulate(market.data, "plain", next_review=True, **source)
        rows = rows.query("new_weight > 0")
        assert dict(zip(rows["security_id"], rows["new_weight"], strict=True)) == exactly(weights)
    assert market.run().held("2024-02-08") == exactly(weights)


@pytest.mark.parametrize(
    ("rules", "at_review", "between"),
    [
        # BAY's 25% is sold, and so is what ASH has gained: it weighs 1.2 / 4.2.
        (TWO_KINDS.format("", ""), 1 / 4.2 + (1.2 / 4.2 - 1 / 4), 0),
        (
            TWO_KINDS.format("", "weights: keep") + "between_reviews: {entry: leavers_value}",
            1 / 4.2,
            0,
        ),
        ("between_reviews: {follow: on_list, entry: leavers_value}", 0, 1 / 4.2),
    ],
    ids=["weights reset", "weights kept", "between reviews"],
)
@pytest.mark.exhaustive
def test_simulate_the_report_and_a_backtest_give_the_same_turnover(
    market, rules, at_review, between
):
    market.span("2023-01-30", LAST_DAY)  # the report gives a figure only for a whole year
    market.rules("inputs: {on_list: flag}\nscreens: {on_list: {require: on_list}}\n" + rules)
    for name, close in {"ASH": 20, "BAY": 40, "ELM": 60, "FIR": 80, "YEW": 50}.items():
        market.stock(name, close, on_list=name != "YEW")
    market.price("ASH", "2024-02-02", 24)
    market.classify("BAY", "2024-02-06", on_list=False)
    market.classify("YEW", "2024-02-06", on_list=True)
    market.run()
    total = at_review + between

    assert index_pipeline.backtest("plain", market.data).turnover["turnover"].sum() == exactly(
        total
    )
    [row] = as_json("simulate", "--data", market.data, "--index", "plain")
    assert row["yearly_turnover"] == exactly(total * 365.25 / (365 + 9))

    command("report", "--store", market.store, "--out", market.folder / "report")
    page = (market.folder / "report/indices/plain.html").read_text()
    chart = json.loads(re.search(r'id="chart-data">(.*?)</script>', page, re.DOTALL)[1])
    assert sum(chart["turnover"]["values"]) == exactly(at_review)
    assert re.search(r"Turnover, 1 year<dd>([^<]*)", page)[1] == f"{total:.1%}"
