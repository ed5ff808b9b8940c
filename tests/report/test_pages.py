import datetime as dt
import json
import math
import re
import shutil
import statistics
from dataclasses import replace

import pytest
from click.testing import CliRunner

from index_pipeline.analysis.member_days import member_days
from index_pipeline.cli import main
from index_pipeline.common.errors import PipelineError
from index_pipeline.publish.report import write_report
from index_pipeline.publish.report.formats import with_code
from index_pipeline.store.stored_index import StoredIndex


@pytest.fixture(scope="module")
def page(small_report, read_page):
    return read_page(small_report / "indices" / "index.html")


def test_returns_run_from_the_last_close_before_each_period(page):
    returns = {row[0]: row[1:] for row in page.rows("total_return")}
    # The level is 100 at the year's end, 110 on 1 February, 105 on 29 February and 107.1 now.
    assert returns["1 month"] == ["+2.00%", "+2.00%"]
    assert returns["3 months"] == returns["Year to date"] == ["+7.10%", "–"]
    assert returns["Since start"] == ["+7.10%", f"−{1 - 107.1 / 110:.2%}"]
    assert returns["1 year"] == returns["Since start p.a."] == ["–", "–"]
    assert page.rows("years") == [["2024", "+7.1%*", "−2.6%*"]]


def test_volatility_and_drawdown(page):
    march = [0.01, 1 / 1.01 - 1, 0.02] + [0.0] * 18  # 21 weekdays in 29 days
    volatility = statistics.stdev(march) * math.sqrt(21 * 365.25 / 29)
    assert page.rows("volatility")[0] == ["1 month", *[f"{volatility:.1%}"] * 2]
    assert page.rows("max_drawdown")[-1] == ["Since start", *[f"−{1 - 105 / 110:.1%}"] * 2]


def test_holdings_and_their_weights_by_country_and_sector(page, markup):
    heavy, light = 1.06 / 3.06, 1 / 3.06
    holdings = [row[1:-1] for row in page.rows("holdings")]
    assert holdings[0] == ["B Inc B", "United Kingdom", "Hardware", "10.60 USD", f"{heavy:.2%}"]
    assert sorted(holdings[1:]) == [
        [f"{markup} A", "United States", markup, "11.50 USD", f"{light:.2%}"],
        ["D Inc D", "United States", "Hardware", "10.00 USD", f"{light:.2%}"],
    ]
    assert [row[:3] for row in page.rows("weights")] == [
        ["United States", "2", f"{2 * light:.1%}"],
        ["United Kingdom", "1", f"{heavy:.1%}"],
        ["Hardware", "2", f"{heavy + light:.1%}"],
        [markup, "1", f"{light:.1%}"],
    ]


def test_turnover_is_what_the_switch_sells(page):
    sold = (11.5 / 31.5 - 1 / 3) + 10 / 31.5  # A's excess, and all of C
    assert [row[5] for row in page.rows("reviews")] == [f"{sold:.1%}", "–"]


def test_reviews_show_who_came_and_went(page):
    assert [row[:5] + row[6:] for row in page.rows("reviews")] == [
        ["29 Feb 2024", "29 Feb 2024", "3", "1", "1", "+D Inc −C Inc"],
        ["29 Dec 2023", "29 Dec 2023", "3", "–", "–", "The first members"],
    ]
    assert "Next review 31 Dec 2024" in page.text("facts")


def test_the_funnel_counts_each_security_at_its_first_failure(page):
    assert [(row[0].split()[0], *row[1:3]) for row in page.rows("selection")] == [
        ("Listed", "", "9"),
        ("Universe", "0", "9"),
        ("Size", "−3", "6"),
        ("Standing", "−2", "4"),
        ("Sector", "0", "4"),
        ("Pick:", "+3", "3"),
        ("Selected", "", "3"),
    ]


def test_near_misses_failed_one_close_test_or_rank_next(page):
    # Not FAR, which is half the size, nor TWO_STEPS and TWO_TESTS, which miss narrowly twice.
    assert [(row[0], *row[3:]) for row in page.rows("misses")] == [
        ("Young Inc YOUNG", "1 Dec 2023", "2 days"),
        ("Near Inc NEAR", "90M", "−10.0%"),
    ]
    assert page.rows("runners-up") == [
        ["C Inc C was a member", "Largest", "No place left", "4", "3"]
    ]


def test_the_divisor_log_is_the_stores(page, small_store):
    changes = StoredIndex.latest(small_store, "index").table("divisor_changes").to_pylist()
    assert f"{len(changes)} changes in all" in page.text("divisors")
    [(day, cause, *variants)] = page.rows("divisor-changes")
    assert (day, cause) == ("29 Feb 2024 close", "Review of 2024-02")
    assert [cell.partition("% ")[2] for cell in variants] == [
        f"{change['old_divisor']:,.6f} to {change['new_divisor']:,.6f}" for change in changes
    ]


def test_each_security_that_is_left_out_has_the_rule_that_decided(page):
    assert [(row[0].split()[2], *row[1:]) for row in page.rows("left-out")] == [
        ("C", "Largest", "Rank 4: no place left"),
        ("FAR", "Size", "Failed “market_cap >= 100M” with 50M"),
        ("NEAR", "Size", "Failed “market_cap >= 100M” with 90M"),
        ("TWO_STEPS", "Size", "Failed “market_cap >= 100M” with 95M"),
        (
            "TWO_TESTS",
            "Standing",
            "Failed “free_float >= 20%” with 19.00%; "
            "“listing_date <= selection_date - 3 months” with 2023-12-01",
        ),
        ("YOUNG", "Standing", "Failed “listing_date <= selection_date - 3 months” with 2023-12-01"),
    ]


def test_what_a_message_has_in_backticks_is_set_as_code_and_stays_text():
    assert with_code("Run `restate <b>` & `") == "Run <code>restate &lt;b&gt;</code> &amp; `"


def test_findings_are_open_or_accepted(page, small_report, read_page, markup):
    assert [(row[0], row[2]) for row in page.rows("open-findings")] == [("Warning", "B")]
    [(_, user, finding, reason)] = page.rows("acceptances")
    assert (user, reason) == ("ada", f"Halted {markup}")
    assert ", C, " in finding
    assert read_page(small_report / "index.html").rows("acceptances") == page.rows("acceptances")
    assert not read_page(small_report / "indices" / "one_day.html").rows("acceptances")


def test_a_restatement_shows_who_why_and_how_much(page, markup):
    [(_, user, reason, days, largest)] = page.rows("restatements")
    assert (user, reason, days) == ("ada", f"Late close {markup}", "1 day 5 Mar 2024")
    assert largest.startswith("+100.00 bp")  # 3% of a third of the index


def test_the_chart_has_each_variants_published_levels(page, small_store):
    levels = StoredIndex.latest(small_store, "index").table("levels").to_pylist()
    chart = json.loads(page.text("chart-data"))
    for series, variant in zip(chart["series"], ("price", "gross"), strict=True):
        own = [row for row in levels if row["variant"] == variant]
        assert series["levels"] == pytest.approx([row["level"] for row in own], abs=1e-6)
        assert dt.date(1970, 1, 1) + dt.timedelta(sum(series["steps"])) == own[-1]["date"]


def test_every_page_is_local_disclaims_and_keeps_text_as_text(small_report, read_page, markup):
    paths = sorted(small_report.rglob("*.html"))
    assert [path.stem for path in paths] == ["index", "index", "nobody", "one_day"]
    for path in paths:
        page = read_page(path)
        assert re.search("not the providers. official levels", page.text())
        assert "licensed data are theirs" in page.text()
        assert "fictional" not in page.text()
        assert "`" not in page.text()
        for tag, attributes in page.tags:
            assert tag != "img" and attributes.get("id") != "markup"
            target = attributes.get("href") or attributes.get("src") or "#"
            if not target.startswith(("#", "data:")):
                assert (path.parent / target.partition("#")[0]).is_file()
    chart = json.loads(read_page(paths[0]).text("chart-data"))
    assert [series["name"] for series in chart["series"]] == [markup, "One Day"]


def test_an_index_of_one_day_whose_other_variant_has_not_begun(small_report, read_page):
    page = read_page(small_report / "indices" / "one_day.html")
    assert {tuple(row[1:]) for row in page.rows("total_return")} == {("–",)}
    assert "with the weights of the gross variant" in page.text("holdings")


def test_flags_that_add_up_to_a_score_are_the_category(small_report, read_page):
    rows = read_page(small_report / "indices" / "one_day.html").rows("weights")
    assert [row[:3] for row in rows[2:]] == [
        ["SaaS", "2", f"{2.06 / 3.06:.1%}"],
        ["IaaS + SaaS", "1", f"{1 / 3.06:.1%}"],
    ]


@pytest.mark.usefixtures("small_store")
def test_on_a_reviews_effective_day_the_old_members_made_the_close(earlier_reports, read_page):
    page = read_page(earlier_reports / "review-day" / "indices" / "index.html")
    assert [row[1].split()[-1] for row in page.rows("holdings")] == ["A", "B", "C"]
    assert page.rows("reviews")[0][-1] == "+D Inc −C Inc"


@pytest.mark.usefixtures("small_store")
def test_a_correction_that_waits_is_announced(earlier_reports, read_page, page):
    folder = earlier_reports / "restatement-due"
    assert "A restatement is due" in read_page(folder / "indices" / "index.html").text()
    assert read_page(folder / "index.html").rows("summary")[0][-1] == "Restatement due"
    assert "A restatement is due" not in page.text()


def test_an_index_that_stopped_before_its_first_day(small_report, read_page):
    page = read_page(small_report / "indices" / "nobody.html")
    assert [row[0] for row in page.rows("open-findings")] == ["Error"]
    overview = read_page(small_report / "index.html").rows("summary")
    assert overview[-1] == ["nobody No day is published", "Stopped"]
    assert overview[0][1:4] == ["107.10", "0.00%", "+7.10%"]


def test_500_members_known_only_by_their_prices(broad_report, read_page):
    page = read_page(broad_report / "indices" / "broad.html")
    total = 500 * 501 / 2
    assert [(row[1], row[3]) for row in page.rows("holdings")] == [
        (f"S{price:03}", f"{price / total:.2%}") for price in range(500, 0, -1)
    ]
    assert not page.rows("weights")


def test_a_rulebook_that_cannot_be_loaded_leaves_the_figures(
    small_store, page, tmp_path, read_page, monkeypatch
):
    def refuse(_):
        raise PipelineError("No Python step is named 'momentum'.")

    monkeypatch.setattr(StoredIndex, "rulebook", property(refuse))
    write_report(small_store, tmp_path)
    without = read_page(tmp_path / "indices" / "index.html")
    assert without.rows("total_return") == page.rows("total_return")
    assert "momentum" in without.text("rules")


def test_the_command_knows_a_demo_store_and_rewrites_only_what_changed(small_store, tmp_path):
    store, out = shutil.copytree(small_store.root, tmp_path / "store"), tmp_path / "out"
    command = ["report", "--store", str(store), "--out", str(out)]
    assert CliRunner().invoke(main, command).stdout == f"{out / 'index.html'}\n"
    library = (out / "assets" / "plotly.min.js").stat().st_ino
    with (out / "index.html").open(encoding="utf-8") as reader:
        (store / "demo-data").mkdir()
        assert CliRunner().invoke(main, command).exit_code == 0
        assert "fictional" not in reader.read()  # replaced, not written over
    assert all("market is fictional" in path.read_text("utf-8") for path in out.rglob("*.html"))
    assert (out / "assets" / "plotly.min.js").stat().st_ino == library
    assert sorted(path.name for path in out.iterdir()) == ["assets", "index.html", "indices"]


def test_the_command_refuses_a_folder_that_is_no_store(tmp_path):
    command = ["report", "--store", str(tmp_path), "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 1 and "holds no store" in result.stderr
    assert not (tmp_path / "out").exists()


def test_attribution_adds_up_to_each_periods_move(page, markup):
    # A's third goes from 10 to 11.5 before March, and B's third of 105 gains 6% in it.
    assert page.rows("attribution-sector") == [
        ["Hardware", "+2.10", "+2.10"],
        [markup, "0.00", "+5.00"],
        ["Software", "–", "0.00"],
        ["The level\N{RIGHT SINGLE QUOTATION MARK}s move", "+2.10", "+7.10"],
    ]
    assert page.rows("attribution-all")[0] == ["B Inc B", "+2.10", "+2.10"]


def test_weights_through_time_by_group_and_by_member_with_the_rules_columns(page, markup):
    # Now, at the close of 29 February, when C was still held, and on the first day.
    assert page.rows("exposure-sector") == [
        ["Hardware", f"{2.06 / 3.06:.2%}", f"{10 / 31.5:.2%}", "33.33%"],
        [markup, f"{1 / 3.06:.2%}", f"{11.5 / 31.5:.2%}", "33.33%"],
        ["Software", "–", f"{10 / 31.5:.2%}", "33.33%"],
    ]
    newcomer = next(row for row in page.rows("member-weights") if row[0] == "D Inc D")
    assert newcomer[1:4] == [f"{1 / 3.06:.2%}", "–", "–"]
    assert {"700M", "Hardware", "2 Jan 2020"} <= set(newcomer[4:])


@pytest.mark.exhaustive
def test_records_that_do_not_add_up_cost_the_page_only_its_attribution(
    small_store, page, tmp_path, read_page, monkeypatch
):
    def doubled(*arguments):
        members = member_days(*arguments)
        return replace(members, points=members.points * 2)

    monkeypatch.setattr("index_pipeline.analysis.attribution.member_days", doubled)
    faulty = read_page(write_report(small_store, tmp_path).parent / "indices" / "index.html")
    assert (
        "Attribution cannot be shown. The records of 2024-03-05 leave -1.05 points" in faulty.text()
    )
    assert faulty.rows("holdings") == page.rows("holdings")
