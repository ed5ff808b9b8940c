"""The monthly currency hedge. Rates in the comments are foreign units per unit of the index's."""

import csv

import pytest

import index_pipeline
from index_pipeline.engine.derived import hedge
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly, sessions

MONTHLY = "reviews: {months: monthly, effective: {day: last session}}"
# Resets are 30 days apart from MAY to JUNE, and 31 from there to JULY.
MAY, JUNE, JULY = "2023-05-31", "2023-06-30", "2023-07-31"


def hedged(folder, rates, levels, rule="{lag: 0}", last="2023-06-20"):
    """A dollar index hedged to euros. `rates` are spot and forward, `levels` the parent's.

    Each holds from its day until the next.
    """
    days = sessions("weekdays", MAY, last)

    def on(day, values):
        return values[max(each for each in values if each <= day)]

    folder.series("parent", {day: on(day, levels) for day in days})
    rows = [[day, "EUR", *on(day, rates)] for day in days]
    with (folder.data / "fx.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["date", "currency", "usd_per_unit", "forward_1m"], *rows])
    folder.rules(
        f"{{currency: EUR, of: {{parent: 1}}, of_currency: USD, hedge: {rule}, {MONTHLY}}}"
    )
    return folder


WORKED = {MAY: (1.10, 1.102), "2023-06-20": (1.12, 1.1215)}, {MAY: 100, "2023-06-20": 102}


def test_the_worked_number(folder):
    level = hedged(folder, *WORKED).run().level("2023-06-20")
    # With 10 of 30 days left, the forward is 1.12 + 0.0015 / 3.
    assert level == exactly(1000 * 1.02 * 1.10 / 1.12 + 1000 * 1.10 * (1 / 1.102 - 1 / 1.1205))
    assert round(level, 4) == 1018.2662


@pytest.mark.exhaustive
def test_the_day_is_explained_attributed_and_reported(folder):
    hedged(folder, *WORKED).run()
    day = folder.explain("2023-06-20")
    mark_before = 1.10 + 0.002 * 11 / 30
    assert day["hedge_points"] == exactly(1100 * (1 / mark_before - 1 / 1.1205))
    assert day["parent_points"] + day["hedge_points"] == exactly(day["move_points"])
    assert [(each["currency"], each["amount"]) for each in day["hedges"]] == [
        ("USD", exactly(1100))
    ]
    text = index_pipeline.explain(folder.store, "child", "2023-06-20").text
    assert f"the currency hedge {day['hedge_points']:+.6f}" in text
    rows = as_json("attribution", "--store", folder.store, "--index", "child")
    assert {row["parent"]: row["points"] for row in rows} == pytest.approx(
        {"(hedge of USD)": 16.4805, "parent": 1.7857}, abs=5e-5
    )
    page = index_pipeline.report(folder.store, folder.root / "out").parent / "indices/child.html"
    assert "1.120500" in page.read_text("utf-8") and "sold one month forward" in page.read_text(
        "utf-8"
    )


RATES = {
    MAY: (1.10, 1.102),
    "2023-06-29": (1.05, 1.053),
    JUNE: (1.08, 1.082),
    "2023-07-10": (1.12, 1.123),
}
LEVELS = {MAY: 100, "2023-06-29": 104, JUNE: 103, "2023-07-10": 110}


def second_month(ratio):
    """The level of 10 July, with 21 of 31 days left, when the sale is sized on 29 June."""
    sold = 1000 * ratio * 1.10  # on its first day the index has no day before
    day_before = 1000 * 1.04 * 1.10 / 1.05 + sold * (1 / 1.102 - 1 / (1.05 + 0.003 / 30))
    reset = 1000 * 1.03 * 1.10 / 1.08 + sold * (1 / 1.102 - 1 / 1.08)
    gain = 1 / 1.082 - 1 / (1.12 + 0.003 * 21 / 31)
    return reset * 110 / 103 * 1.08 / 1.12 + day_before * ratio * 1.05 * gain


def test_a_sale_is_sized_lag_days_before_its_reset_in_one_run_and_day_by_day(folder):
    hedged(folder, RATES, LEVELS, "{ratio: 50%}", last="2023-07-10")
    whole = folder.run(store="whole")
    assert whole.level("2023-07-10") == exactly(second_month(0.5))
    for day in ("2023-06-29", JUNE, "2023-07-10"):
        daily = folder.run(end=day)
    assert daily.series() == whole.series()
    assert daily.table("hedges").equals(whole.table("hedges"))
    folder.verify()


@pytest.mark.exhaustive
@pytest.mark.parametrize("options", [(), ("--from", JUNE)])
def test_a_corrected_forward_is_restated_and_proved(folder, options):
    hedged(folder, RATES | {MAY: (1.10, 1.104)}, LEVELS, "{}", last="2023-07-10").run()
    hedged(folder, RATES, LEVELS, "{}", last="2023-07-10").run()
    assert folder.states() == {"child": "restatement due"}
    folder.restate(*options)
    assert folder.levels()[-1] == exactly(second_month(1))
    command("prove", "--store", folder.store)
    folder.verify()


def test_a_missing_forward_keeps_its_premium_and_warns(folder):
    result = hedged(folder, WORKED[0] | {"2023-06-20": (1.12, None)}, WORKED[1]).run()
    mark = 1.12 + (1.12 * 1.102 / 1.10 - 1.12) / 3
    assert result.level("2023-06-20") == exactly(1020 * 1.10 / 1.12 + 1100 * (1 / 1.102 - 1 / mark))
    assert "stale_forward" in result.warnings


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("rates", "code"),
    [
        ({MAY: (1.10, None), "2023-06-01": (1.10, 1.102)}, "no_forward"),
        ({MAY: (1.10, 20)}, "far_forward"),  # points
        ({MAY: (1.10, 1 / 1.102)}, "far_forward"),  # upside down
        ({MAY: (1.10, 1.102), "2023-06-20": (1.10, 1.120)}, "far_forward"),  # two digits swapped
    ],
)
def test_a_forward_that_cannot_be_right_stops_the_index(folder, rates, code):
    assert {each.code for each in hedged(folder, rates, {MAY: 100}).errors()} == {code}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("of_currency: EUR", "needs monthly reviews"),
        (MONTHLY.replace("monthly", "quarterly"), "needs monthly reviews"),
        (MONTHLY, "nothing to hedge"),
        (f"{MONTHLY}, of: {{other.gross: 1}}", "is derived"),
    ],
)
def test_a_hedge_that_would_mean_something_else_is_refused(folder, keys, message):
    folder.series("parent", [100, 101])
    folder.rules("of: {parent: 1}", "other")
    folder.rules(f"{{of: {{parent: 1}}, hedge: {{}}, {keys}}}")
    with pytest.raises(index_pipeline.PipelineError, match=message):
        folder.run()


@pytest.fixture
def three_currencies(market):
    """A dollar index of three equal members, hedged to euros from 31 January to 29 February."""
    market.stock("A", 100)
    market.stock("B", 500, currency="GBX")
    market.stock("C", 50, currency="EUR")
    market.price("B", "2024-02-09", 550)
    for day in sessions("weekdays", market.first, market.last):
        euro, pound = (1.12, 1.22) if day == "2024-02-09" else (1.10, 1.25)
        market.add("fx", date=day, currency="EUR", usd_per_unit=euro, forward_1m=euro + 0.002)
        market.add("fx", date=day, currency="GBP", usd_per_unit=pound, forward_1m=pound - 0.001)
    market.rules()
    market.rulebooks["child"] = derived(
        f"{{currency: EUR, of: {{plain.net: 1}}, hedge: {{}}, {MONTHLY}}}"
    )
    return market


def test_each_quote_currency_of_the_parent_is_sold_by_its_weight(three_currencies):
    def gain(spot, forward, new_spot, new_forward):
        return spot * (1 / forward - 1 / (new_spot + (new_forward - new_spot) * 20 / 29))

    unhedged = (1 + 1.1 * 1.22 / 1.25 + 1.12 / 1.10) / 3 * 1.10 / 1.12
    dollars = gain(1.10, 1.102, 1.12, 1.122)
    pounds = gain(1.10 / 1.25, 1.102 / 1.249, 1.12 / 1.22, 1.122 / 1.219)
    expected = 1000 * (unhedged + (dollars + pounds) / 3)
    assert three_currencies.run("child").level("2024-02-09") == exactly(expected)
    # A trial has its parent in memory, and not in a store.
    [tried] = as_json("simulate", "--data", three_currencies.data, "--index", "child")
    assert tried["total_return"] == exactly(expected / 1000 - 1)


def test_the_proof_stops_a_hedge_of_the_wrong_size(three_currencies, monkeypatch):
    monkeypatch.setattr(hedge, "_foreign_weights", lambda *_: {"USD": 1.0})
    assert three_currencies.errors("child") == ["proof_failed"]
