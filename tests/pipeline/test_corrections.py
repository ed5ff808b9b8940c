"""Published levels change only by a restatement, which is on the record."""

import datetime as dt

import pytest
from pytest import approx

import index_pipeline
from index_pipeline.store.store import Store
from tests.support.commands import as_json, command, fingerprint
from tests.support.tiny_market import Market, Result


@pytest.fixture
def published(market):
    """A and B at 50% each from 2024-01-31, published to 02-06. A is wrongly 104 on 02-02."""
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 104)
    market.price("A", "2024-02-05", 100)
    market.run(end="2024-02-06")
    return market


def restate(market, *options, **keywords):
    words = ["restate", "--data", market.write(), "--store", market.store, "--reason", "a typo"]
    return as_json(*words, *options, **keywords)


def now(market):
    return Result(market.store, "plain", set())


def test_run_names_the_affected_day_and_goes_on_from_what_was_published(published):
    published.price("A", "2024-02-02", 102)
    for _ in range(2):  # it keeps saying so
        said = command("run", "--data", published.write(), "--store", published.store).stderr
        assert "the published day 2024-02-02 is affected" in said
        assert "98.04 bp" in said  # 1 - 101 / 102
    assert now(published).level("2024-02-02") == approx(50 * 1.04 + 50)
    assert now(published).level("2024-02-09") == approx(100)
    assert as_json("status", "--store", published.store)[0]["state"] == "restatement due"
    command("verify", "--store", published.store)


def test_restate_shows_records_and_keeps_the_old_levels_readable(published, monkeypatch):
    published.price("A", "2024-02-02", 102)
    published.write()
    before, moment = fingerprint(published.store), dt.datetime.now(dt.UTC)
    preview = restate(published, "--dry-run")
    assert fingerprint(published.store) == before

    monkeypatch.setenv("INDEX_PIPELINE_USER", "operations")
    assert restate(published) == preview
    assert [(row["date"], row["variant"]) for row in preview] == [
        ("2024-02-02", v) for v in ("price", "gross", "net")
    ]
    assert (preview[0]["old_level"], preview[0]["new_level"]) == approx((102, 101))
    assert preview[0]["difference_bp"] == approx((101 / 102 - 1) * 1e4)
    assert now(published).level("2024-02-02") == approx(101)
    then = index_pipeline.levels(published.store, "plain", as_of=moment)
    assert then["level"].max() == approx(102)
    assert index_pipeline.levels(published.store, "plain", as_of="2020-01-01").empty
    entry = as_json("log", "--store", published.store)[-1]
    assert (entry["action"], entry["user"], entry["reason"]) == ("restate", "operations", "a typo")

    after = fingerprint(published.store)
    assert restate(published) == []
    assert fingerprint(published.store) == after
    assert not published.run().warnings
    command("verify", "--store", published.store)


def test_a_review_in_effect_stands_unless_it_is_redone(published):
    published.price("B", "2024-01-31", 40)  # the fixing day's close was not 50
    published.price("B", "2024-02-01", 50)
    assert {"restatement_due", "review_affected"} <= published.run(end="2024-02-06").warnings

    restate(published)  # 0.5 A for each B, as they were frozen
    assert now(published).level("2024-02-01") == approx(100 * (0.5 * 100 + 50) / (0.5 * 100 + 40))
    assert now(published).weights() == approx({"A": 0.5, "B": 0.5})
    assert (
        as_json(
            "explain",
            "--store",
            published.store,
            "--index",
            "plain",
            "--date",
            "2024-02-01",
            "--security",
            "B",
        )["reviews"][0]["weight"]["price"]
        == 50
    )
    restate(published, "--redo-reviews")
    assert now(published).level("2024-02-01") == approx(50 + 50 * 50 / 40)
    command("verify", "--store", published.store)


@pytest.mark.exhaustive
def test_a_split_found_later_is_restated_from_its_ex_date(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-05", 80)
    assert market.run(end="2024-02-06").level("2024-02-06") == approx(50 * 0.8 + 50)
    market.action("A", "2024-02-05", "split", ratio=1.25)
    assert market.errors() == ["restatement_due"]
    command("verify", "--store", market.store)

    assert min(row["date"] for row in restate(market)) == "2024-02-05"
    assert list(market.run().series().values()) == approx([100] * 8)
    command("verify", "--store", market.store)


@pytest.mark.exhaustive
def test_a_changed_rulebook_is_told_and_a_later_amendment_is_not(published):
    published.rules("amendments: [{from: 2024-02-20, weighting: {by: price}}]")
    assert not published.run(end="2024-02-07").warnings
    published.rules("weighting: {by: price}")
    assert "review_affected" in published.run().warnings
    assert now(published).weights() == approx({"A": 0.5, "B": 0.5})
    restate(published, "--redo-reviews")
    assert now(published).weights() == approx({"A": 100 / 150, "B": 50 / 150})
    command("verify", "--store", published.store)


def test_another_currency_cannot_go_on_from_what_is_published(published):
    published.fx("EUR", 1.25)
    published.rules("currency: EUR")
    assert published.errors() == ["bad_rulebook"]


def test_a_correction_that_is_withdrawn_clears_the_notice(published):
    published.price("A", "2024-02-02", 102)
    assert "restatement_due" in published.run(end="2024-02-06").warnings
    published.price("A", "2024-02-02", 104)
    assert not published.run(end="2024-02-06").warnings
    assert as_json("status", "--store", published.store)[0]["state"] == "ok"


@pytest.mark.exhaustive
def test_a_correction_reaches_a_review_that_is_not_yet_in_effect(market):
    market.span("2023-12-28", "2024-02-20").stocks(A=100, B=50)
    schedule = (
        "{months: monthly, selection: {day: first session}, "
        "fixing: {from: selection}, effective: {day: third friday}}"
    )
    market.rules(f"reviews: {schedule}\nweighting: {{by: market_cap}}")
    market.run(end="2024-02-06")
    market.report("B", "2024-01-25", 15e6)
    assert "restatement_due" in market.run(end="2024-02-06").warnings
    assert restate(market) == []
    assert market.run().weights("2024-02-16") == approx({"A": 1000 / 1750, "B": 750 / 1750})
    command("verify", "--store", market.store)


def test_a_closure_announced_on_the_effective_day_moves_the_switch_back(market):
    market.span("2024-01-17", "2024-02-20").stocks(A=100, B=50)
    market.rules("calendar: XNYS\nreviews: {months: monthly, effective: {day: third friday}}")
    market.price("A", "2024-02-01", 120)
    market.price("A", "2024-02-20", 132)
    market.run(end="2024-02-15")
    market.holiday("XNYS", "2024-02-16")
    result = market.run()

    assert result.dates[-1][-1] == "2024-02-15"
    assert result.level("2024-02-20") == approx(110 * (0.5 * 132 / 120 + 0.5))
    command("verify", "--store", market.store)


def test_each_commit_records_files_rulebook_and_code(published):
    run, load = Store(published.store).history()
    prices = published.data / "prices.csv"
    assert load.manifest["files"]["prices.csv"] == fingerprint(published.data)[str(prices)]
    assert run.section("index/plain").facts["rulebook"]["weighting"] == {"by": "equal"}
    assert run.manifest["code"]["version"] == index_pipeline.__version__


def test_a_history_in_another_unit_stops_the_next_day(published):
    for day in ("", "2024-02-02", "2024-02-05"):
        published.price("A", day, 10_400 if day == "2024-02-02" else 10_000)
    assert published.errors() == ["history_rescaled"]
    restate(published, "--redo-reviews")
    assert published.run().held("2024-02-09") == approx({"A": 0.5, "B": 0.5})


@pytest.mark.parametrize("published_to", ["2024-02-28", "2024-02-29", "2024-03-05"])
def test_a_closure_on_a_review_day_gives_the_rulebooks_levels_whenever_it_is_entered(
    market, published_to
):
    market.span("2024-01-29", "2024-03-05").stocks(A=100, B=50)
    market.rules("calendar: XNYS")
    market.price("A", "2024-02-05", 120)
    market.price("A", "2024-03-01", 150)
    market.run(end=published_to)
    market.holiday("XNYS", "2024-02-29")
    if published_to == "2024-02-28":
        assert not market.run(end=published_to).warnings
    else:
        restate(market)
    result = market.run()

    assert result.level("2024-03-05") == approx(110 * (0.5 * 150 / 120 + 0.5))
    assert [dates[-1] for dates in result.dates] == ["2024-01-31", "2024-02-28"]
    assert len(result.reviews) == 2 * 2
    command("verify", "--store", market.store)


def test_a_review_that_would_differ_stays_open_until_it_is_accepted(published):
    published.price("B", "2024-01-31", 40)
    published.price("B", "2024-02-01", 50)
    restate(published)
    assert published.run().warnings == {"review_affected"}
    before = fingerprint(published.store)
    published.run()
    assert fingerprint(published.store) == before
    command("accept", "review_affected:*", "--store", published.store, "--reason", "traded on")
    assert not published.run().warnings


@pytest.mark.parametrize(("wrong", "right"), [("03-01", "02-29"), ("02-29", "03-01")])
def test_a_split_corrected_across_the_fixing_day_leaves_the_holding_as_it_was(
    tmp_path, wrong, right
):
    def market_with(ex_date):
        market = Market(tmp_path, "2024-01-29", "2024-03-05")
        market.stocks(A=100, B=50)
        market.action("A", f"2024-{ex_date}", "split", ratio=2)
        market.price("A", f"2024-{ex_date}", 50)
        market.price("A", "2024-03-04", 60)
        return market

    market_with(wrong).run()
    corrected = market_with(right)
    for _ in range(2):
        assert restate(corrected) == []
        assert now(corrected).level("2024-03-05") == approx(50 * 60 / 50 + 50)
    command("verify", "--store", corrected.store)


def test_run_tells_of_the_coming_review_beside_the_affected_days(market):
    market.span("2023-12-28", "2024-02-20").stocks(A=100, B=50)
    market.rules(
        "reviews: {months: monthly, selection: {day: first session}, "
        "fixing: {from: selection}, effective: {day: third friday}}"
    )
    market.run(end="2024-02-06")
    market.price("A", "2024-02-01", 110)
    said = command("run", "--data", market.write(), "--store", market.store, "--end", "2024-02-06")
    assert "are affected" in said.stderr
    assert "the review that takes effect on 2024-02-16 would come out differently" in said.stderr
