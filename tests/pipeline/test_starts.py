"""Where an index starts and ends, and what the run says about it."""

import pytest
from pytest import approx

import index_pipeline
from tests.support.commands import as_json, command
from tests.support.tiny_market import Result


def said(market, *options, ok=True):
    words = ["run", "--data", market.data, "--store", market.store, "--index", "plain"]
    return command(*words, *options, ok=ok).stderr


def test_the_note_names_the_selection_day_that_the_data_do_not_reach(market):
    market.stocks(A=100, B=50)
    market.rules("variants: {price: {base_value: 100, base_date: 2024-01-30}}")
    market.write()
    note = said(market)
    assert "plain starts on 2024-01-31" in note
    assert "needs prices from 2023-12-29 (they begin on 2024-01-29)" in note
    assert "selection day on 2023-12-29" in note


def test_the_note_says_that_a_chosen_start_has_no_incumbents(market):
    market.stocks(A=100, B=50)
    market.write()
    assert "first review has no incumbents" in said(market, "--start", "2024-02-02")


@pytest.mark.exhaustive
def test_a_takeover_needs_a_reviews_columns_only_from_its_selection_day(market):
    market.span("2024-01-29", "2024-03-05").stocks(A=100, B=50)
    market.price("A", "2024-02-06", 110)
    market.rules("weighting: {by: market_cap}\nvariants: {price: {base_value: 100}}")
    for name, weight in (("A", 0.8), ("B", 0.2)):
        row = {"index_id": "plain", "security_id": name, "weight": weight}
        market.add("constituents", date="2024-02-02", **row)
    market.add("series", date="2024-02-02", name="plain.price", value=500)
    (market.write() / "fundamentals.csv").unlink()

    note = said(market, "--start", "2024-02-02", "--end", "2024-02-09")
    assert "from its holdings in `constituents`, at the official levels" in note
    for _ in range(2):
        assert "missing_column" in said(market, ok=False)
    levels = Result(market.store, "plain", set()).series()
    assert max(levels) == "2024-02-28"
    assert levels["2024-02-28"] == approx(500 * (0.8 * 1.1 + 0.2))
    command("restate", "--data", market.data, "--store", market.store, "--reason", "a look")
    # With the store, `check` tries it from the takeover too.
    checked = command("check", "--data", market.data, "--store", market.store, ok=False)
    assert "from the selection on 2024-02-29" in checked.output

    assert market.run().weights("2024-02-29") == approx({"A": 110 / 160, "B": 50 / 160})
    command("verify", "--store", market.store)


def test_an_index_has_no_days_after_its_end_date(market):
    market.stocks(A=100, B=50)
    market.rules("end_date: 2024-02-06")
    for _ in range(2):
        assert max(market.run().series()) == "2024-02-06"
    assert as_json("status", "--store", market.store)[0]["open_errors"] == 0


def test_the_report_is_written_from_python(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-09", 112.5)
    market.run()
    page = index_pipeline.report(market.store, market.folder / "report")
    assert page.parent == market.folder / "report"
    assert "106.25" in page.read_text()  # 50 x 1.125 + 50


@pytest.mark.parametrize("since", ["2025-01-02", "2024-02-12"])
@pytest.mark.exhaustive
def test_a_later_amendment_needs_no_column_today(market, since, tmp_path):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-06", 110)
    screens = "screens: {green: {require: esg > 50}}"
    market.rules(f"{{inputs: {{esg: number}}, amendments: [{{from: {since}, {screens}}}]}}")
    assert market.run().level("2024-02-09") == approx(105)
    [warning] = index_pipeline.check(market.data, "plain").itertuples()
    assert (warning.severity, warning.code, warning.column) == ("warning", "missing_column", "esg")
    assert since in warning.message
    command("export", "--store", market.store, "--date", "2024-02-09", "--out", tmp_path / "out")
    command("verify", "--store", market.store)

    market.span("2024-01-29", since)
    assert market.errors() == ["missing_column"]
