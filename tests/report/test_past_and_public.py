"""`report --date`, `--as-of` and `--public`."""

import re
import shutil

import pytest

import index_pipeline
from index_pipeline.pipeline.run import run_indices
from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store
from tests.support.commands import command


def report(store, out, *options):
    command("report", "--store", store, "--out", out, *options)
    return out


def names_in(out):
    return sorted(path.stem for path in out.glob("indices/*.html"))


def test_a_past_day_has_the_figures_that_its_own_evening_had(
    small_store, earlier_reports, read_page, tmp_path
):
    out = report(small_store.root, tmp_path, "--date", "2024-02-29")
    then, now = (read_page(f / "indices/index.html") for f in (earlier_reports / "review-day", out))
    sections = ["facts", "total_return", "holdings", "reviews", "selection", "left-out", "divisors"]
    for section in [*sections, "restatements", "chart-data"]:
        assert now.text(section) == then.text(section), section
    assert "Mar 2024" not in now.text()
    assert names_in(out) == ["index"]  # one index begins later, and one never did


def test_a_month_end_on_a_weekend_is_the_close_before(small_store, read_page, tmp_path):
    out = index_pipeline.report(small_store.root, tmp_path, date="2024-01-28").parent
    page = read_page(out / "indices/index.html")
    assert "Close of26 Jan 2024" in page.text()
    assert page.rows("total_return")[-2] == ["Since start", "+10.00%"]  # gross has not begun
    assert "Last review 29 Dec 2023 Next review 29 Feb 2024" in page.text("facts")
    assert "D" in [row[0].split()[2] for row in page.rows("left-out")]
    assert not page.rows("open-findings")  # B's halt is in February
    assert len(page.rows("acceptances")) == 1  # C's was in January


def test_as_of_shows_the_level_from_before_a_restatement(small_store, read_page, tmp_path):
    restatement = next(c for c in small_store.history() if c.manifest["action"] == "restate")
    before = small_store.numbered(restatement.number - 1).time

    def level_of_5_march(*options):
        out = report(small_store.root, tmp_path, "--date", "2024-03-05", *options)
        return read_page(out / "index.html").rows("summary")[0][1]

    assert level_of_5_march("--as-of", before.isoformat()) == "105.00"
    assert level_of_5_march() == "106.05"  # a third of the index is 3% higher


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--date", "2023-12-28", "No index has a level on or before 2023-12-28"),
        ("--as-of", "2001-01-01", "begins on"),
        ("--as-of", "yesterday", "is not a moment"),
    ],
)
def test_a_time_with_nothing_to_report_is_refused(small_store, tmp_path, option, value, message):
    folders = ("--store", small_store.root, "--out", tmp_path / "out")
    assert message in command("report", *folders, option, value, ok=False).stderr
    assert not (tmp_path / "out").exists()


def test_a_public_report_has_no_internal_record_even_over_an_earlier_one(
    small_store, small_report, read_page, tmp_path
):
    out = shutil.copytree(small_report, tmp_path / "out")
    (out / "indices/mine.html").write_text("The user's own file")
    internal = r"\bada\b|[Ff]inding|Halted|Late close|[Ww]arning|Stopped|[Pp]roof|commit|Near Inc"
    assert re.search(internal, (out / "indices/index.html").read_text("utf-8"))
    report(small_store.root, out, "--public")
    assert names_in(out) == ["index", "mine", "one_day"]
    for path in out.rglob("*.html"):
        assert not re.findall(f"{internal}|official", path.read_text("utf-8")), path
        ids = {attributes.get("id") for _, attributes in read_page(path).tags}
        assert set(re.findall(r'href="#([\w-]+)', path.read_text("utf-8"))) <= ids
    public, private = (read_page(f / "indices/index.html") for f in (out, small_report))
    for section in ("total_return", "holdings", "reviews", "divisor-changes"):
        assert public.rows(section) == private.rows(section)
    assert [row[1] for row in public.rows("restatements")] == ["1 day 5 Mar 2024"]


@pytest.fixture
def committee_market(market):
    market.stocks(A=100, B=50, C=20)
    market.decide("C", "2024-02-05", "remove")
    market.tables["decisions"][0] |= {"reason": "Sold up", "approver": "Grace", "notes": "Secret"}
    market.action("A", "2024-02-06", "dividend", amount=2)
    market.price("A", "2024-02-06", 98)
    market.rules(
        "{variants: {gross: {base_value: 100, base_date: 2020-01-31}},"
        " actions: {dividend: across_index}}"
    )
    return market


def test_the_public_sees_a_decisions_reason_but_no_approver_or_notes(
    committee_market, read_page, tmp_path
):
    out = report(committee_market.run().store, tmp_path / "out", "--public")
    page = read_page(out / "indices/plain.html")
    [removal], [dividend] = page.rows("divisor-changes"), page.rows("divisor-dividends")
    assert removal[1].startswith("Remove: C") and removal[1].endswith("Sold up")
    assert removal[2].startswith("−33.3333%")
    assert (dividend[1], dividend[2][:8]) == ("Dividend: A", "−1.0000%")  # 2% of a half
    assert not re.search("Grace|Secret", (out / "indices/plain.html").read_text("utf-8"))
    # The data begin long after the base date.
    assert "The gross variant is 100 on 2024-01-31." in page.text("rules")


def test_only_an_index_of_ones_own_loses_the_sentence_on_official_levels(market, tmp_path):
    market.stocks(A=100, B=50)
    market.add("series", date="2024-02-01", name="shadow.price", value=100)
    for index_id, name in {"own": "Own", "shadow": "Shadow", "ise_cloud": "Replaced"}.items():
        market.rules(f"name: {name}", index_id)
    index_pipeline.run(market.write(), market.store, ["own", "shadow", "ise_cloud"])
    out = report(market.store, tmp_path / "out", "--public")
    pages = {path.stem: path.read_text("utf-8") for path in out.rglob("*.html")}
    assert {name for name, text in pages.items() if "official" not in text} == {"own"}
    assert "The levels of Replaced, Shadow are not the providers" in pages["index"]


def test_a_first_runs_verdict_is_that_of_proving_the_store(market, read_page, tmp_path):
    market.stocks(A=100, B=50)
    market.action("A", "2024-02-06", "dividend", amount=2)
    [outcome] = run_indices(market.write(), store := Store(market.store), ["plain"]).outcomes
    write_report(store, tmp_path / "given", verdicts={"plain": outcome.verdict})
    write_report(store, tmp_path / "proved")
    given, proved = (read_page(tmp_path / f / "indices/plain.html") for f in ("given", "proved"))
    assert outcome.verdict.held and given.text("proof") == proved.text("proof")


def test_a_carried_close_is_shown_in_the_currency_of_its_own_day(market, read_page, tmp_path):
    market.fx("GBP", 1.25)
    market.stock("A", 250, currency="GBX")
    market.stock("B", 50)
    market.relist("A", "2024-02-09", currency="GBP")
    market.halt("A", "2024-02-09")
    page = read_page(report(market.run().store, tmp_path / "out") / "indices/plain.html")
    assert "250.00 GBX" in page.text("holdings")
