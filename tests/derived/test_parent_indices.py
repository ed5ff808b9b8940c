"""Derived indices whose parents are in the same store, through every command."""

import datetime as dt
import shutil
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml

import index_pipeline
from index_pipeline.engine.derived import levels
from index_pipeline.pipeline.status import index_statuses
from index_pipeline.sources.demo import write_market
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command, csv_rows
from tests.support.tiny_market import exactly, run

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def family(market):
    """`plain` rises 10% on 2 February. `double` is 2x of it, and `half` is half of `double`."""
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-02", 120)
    market.rules()
    market.rulebooks["double"] = derived("of: {plain.gross: 200%}")
    market.rulebooks["half"] = derived("of: {double.gross: 50%}")
    return market


def last_levels(market):
    return {
        index: index_pipeline.levels(market.store, index)["level"].iloc[-1]
        for index in ("plain", "double", "half")
    }


def test_parents_are_run_first_and_read_unrounded(family):
    family.rules("prices: {level_decimals: 0}")
    family.price("A", "2024-02-02", 120.5)
    family.run("half")
    assert last_levels(family) == exactly({"plain": 110, "double": 1205, "half": 1102.5})
    assert index_pipeline.check(family.data, "half").empty


def test_a_parent_is_carried_over_its_holiday(family):
    family.span("2024-01-29", "2024-02-21").rules("calendar: XNYS")
    assert family.run("double").level("2024-02-19") == exactly(1200)


@pytest.mark.exhaustive
def test_children_stop_with_their_parent_and_go_on_with_it(family):
    family.run("half", end="2024-02-05")
    family.price("B", "2024-02-07", 10000)
    assert "parent_stopped" in family.errors("half")
    statuses = as_json("status", "--store", family.store)
    assert {(row["state"], row["last_day"]) for row in statuses} == {("stopped", "2024-02-05")}
    family.price("B", "2024-02-07", 100)
    assert list(family.run("half").series())[-1] == "2024-02-09"
    assert {row["state"] for row in as_json("status", "--store", family.store)} == {"ok"}


def test_a_child_is_not_overdue_before_its_parents_are(family):
    family.rules("publish_at: '20:00'")
    family.run("half")  # to Friday the 9th; the children's own time is 18:00
    head = Store(family.store).latest()
    for hour, overdue_days in ((19, 0), (20, 1)):
        monday = dt.datetime(2024, 2, 12, hour, tzinfo=ZoneInfo("America/New_York"))
        assert [row.overdue_days for row in index_statuses(head, monday)] == [overdue_days] * 3


def test_a_parent_that_has_ended_is_not_carried(family):
    family.rules("end_date: 2024-02-06")
    assert family.errors("double") == ["parent_stopped"]
    assert StoredIndex.latest(Store(family.store), "double").last_day == dt.date(2024, 2, 6)


@pytest.mark.exhaustive
def test_children_are_restated_with_their_parent_and_verified_from_the_store(family, monkeypatch):
    family.run("half", end="2024-02-05")
    family.run("half")
    family.price("A", "2024-02-02", 110)
    restate = ["restate", "--data", family.write(), "--store", family.store, "--reason", "a typo"]
    foreseen = as_json(*restate, "--index", "plain", "--dry-run")
    assert last_levels(family) == exactly({"plain": 110, "double": 1200, "half": 1100})
    assert as_json(*restate, "--index", "plain") == foreseen
    assert last_levels(family) == exactly({"plain": 105, "double": 1100, "half": 1050})

    # The superseded levels too, which rest on the parent's superseded ones.
    shutil.rmtree(family.data)
    assert "double: 16 levels replicated" in command("verify", "--store", family.store).output
    monkeypatch.setattr(levels, "_return", lambda old, new: (new / old - 1) * 1.001)
    assert "double, commit" in command("verify", "--store", family.store, ok=False).output


@pytest.mark.exhaustive
def test_a_parents_restatement_from_a_day_leaves_the_childs_earlier_days(family):
    family.run("half", end="2024-02-06")
    family.price("A", "2024-02-02", 110)
    folders = ["--data", family.write(), "--store", family.store]
    command("restate", *folders, "--index", "plain", "--reason", "a typo", "--from", "2024-02-07")
    double = family.run("double")
    assert double.level("2024-02-06") == exactly(1200)
    assert double.level("2024-02-07") == exactly(1200 * (1 + 2 * (105 / 110 - 1)))
    command("verify", "--store", family.store)


def test_a_published_index_cannot_become_derived(family):
    family.run("plain")
    family.rulebooks["plain"] = derived("of: {other: 1}")
    with pytest.raises(index_pipeline.PipelineError, match="published without 'of'"):
        family.run("plain")


def test_the_other_commands_answer_or_refuse_plainly(family, tmp_path):
    family.run("half")
    store, day = ["--store", family.store], ["--date", "2024-02-02"]
    index = [*store, "--index", "double"]
    close = {"date": "2024-02-02", "variant": "gross", "level": exactly(1200), "divisor": None}
    assert as_json("levels", *index)[2] == close
    assert "+200.000000 points (+20.00%)" in command("explain", *index, *day).output
    assert (
        "200% of plain.gross" in command("indices", "show", "double", "--data", family.data).output
    )
    for words in (
        ["holdings", *index, *day],
        ["reviews", *index],
        ["intraday", *index],
        ["explain", *index, *day, "--security", "A"],
    ):
        assert "holds no securities" in command(*words, ok=False, stdin="").output
    simulate = ["simulate", "--data", family.data, "--index", "double", "--set", "fee.rate=1%"]
    assert "calculated from levels" in command(*simulate, "--next-review", ok=False).output

    command("export", *store, *day, "--out", tmp_path / "out")
    files = tmp_path / "out" / "double" / "2024-02-02" / "v1"
    [level], [parent] = (
        csv_rows((files / f"{n}.csv").read_text()) for n in ("levels", "exposures")
    )
    assert (float(level["level"]), level["divisor"]) == (exactly(1200), "")
    assert (parent["parent"], float(parent["points"])) == ("plain.gross", exactly(200))

    command("report", *store, "--out", tmp_path / "report")
    page = (tmp_path / "report" / "indices" / "double.html").read_text()
    assert "1,200.00" in page
    assert '<a href="plain.html">plain.gross</a>' in page


def test_a_backtest_takes_a_derived_rulebook(family):
    result = index_pipeline.backtest(yaml.safe_load(derived("of: {plain.net: 3}")), family.write())
    assert result.levels["level"].iloc[-1] == exactly(1300)
    assert list(result.explain("2024-02-02").table["points"]) == exactly([300])


def test_a_level_at_zero_is_reported_and_reconciled(folder):
    folder.series("up", [100, 101, 140, 100, 110])
    folder.series("child.gross", [1000, 970, 5, 5, 5])
    folder.rules("of: {up: -300%}")
    folder.run()
    page = index_pipeline.report(folder.store, folder.root / "report").parent / "indices/child.html"
    assert "it is at zero" in page.read_text()
    assert as_json("reconcile", "--store", folder.store, "--index", "child")["days"] == 3


def test_extends_with_another_currency_warns(market):
    market.stocks(A=100)
    market.fx("EUR", 1.25)
    market.rules()
    market.rules("{extends: plain, name: Other}", index="same")
    assert not market.run().warnings
    market.rules("{extends: same, currency: eur}", index="in_euros")
    assert market.run().warnings == {"extends_other_currency"}
    assert "of: {plain.VARIANT: 100%}" in index_pipeline.check(market.data, "in_euros")["remedy"][0]


def test_a_currency_variant_keeps_the_parents_members_and_decisions(market, tmp_path):
    """B is large enough in dollars, and would not be in pounds. The committee removes C."""
    market.rules("screens: {size: {require: market_cap >= 300M}}")
    market.stocks(A=90, B=32, C=60)
    market.decide("C", "2024-02-02", "remove")
    market.price("B", "2024-02-06", 36)
    market.price("C", "2024-02-06", 54)
    market.fx("GBP", 1.3)
    market.fx("GBP", 1.28, since="2024-02-07")
    data = market.write()
    (data / "rulebooks/plain.yaml").rename(tmp_path / "plain.yaml")  # found beside its child
    (tmp_path / "pounds.yaml").write_text(derived("{currency: GBP, of: {plain.price: 100%}}"))
    result = run(data, market.store, tmp_path / "pounds.yaml")
    assert result.level("2024-02-07") == exactly((500 + 500 * 36 / 32) * 1.3 / 1.28)


@pytest.mark.exhaustive
def test_the_examples_run_on_the_demo_market(tmp_path):
    data, store = tmp_path / "data", tmp_path / "store"
    write_market(data, start=dt.date(2023, 1, 2), end=dt.date(2024, 3, 28))
    names = ["currency_variant", "leveraged", "short", "decrement", "target_volatility"]
    names.append("index_of_indices")
    options = [word for name in names for word in ("--index", EXAMPLES / f"{name}.yaml")]
    rows = as_json("run", "--data", data, "--store", store, *options)
    assert {row["index_id"] for row in rows} == {*names, "ise_cloud", "indxx_yieldco"}
    assert {row["last_day"] for row in rows} == {"2024-03-28"}

    def last_return(index, variant):
        return (
            index_pipeline.levels(store, index)
            .query("variant == @variant")["level"]
            .pct_change()
            .iloc[-1]
        )

    gross, net = last_return("ise_cloud", "gross"), last_return("ise_cloud", "net")
    a_days_interest = 0.05 / 360  # at most
    assert 0 < 2 * gross - last_return("leveraged", "gross") <= a_days_interest
    assert 0 < last_return("short", "gross") + gross <= 2 * a_days_interest
    assert last_return("decrement", "net") == pytest.approx(net - 0.05 / 365, abs=1e-12)
