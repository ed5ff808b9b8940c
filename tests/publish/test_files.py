import datetime as dt
import json

import pandas as pd
import pytest
from pytest import approx

from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.publish.daily_files import Issuer
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.support.commands import command, csv_rows, fingerprint

SCHEDULE = (
    "{months: monthly, selection: {day: first session}, "
    "fixing: {day: second friday}, effective: {day: third friday}}"
)


@pytest.fixture
def changing(market):
    """A and B until 2024-02-16, then A and C, which are fixed on 02-09."""
    market.span("2023-12-28", "2024-02-21").stock("A", 100, saas=1)
    market.tables["securities"][0]["name"] = "=HYPERLINK(1)"
    market.stock("B", 50, saas=1)
    market.stock("C", 20)
    market.classify("B", "2024-01-25", saas=0)
    market.classify("C", "2024-01-25", saas=1)
    market.rules(f"reviews: {SCHEDULE}\nscreens: {{cloud: {{require: saas}}}}")
    market.action("A", "2024-02-14", "dividend", amount=2)
    market.action("C", "2024-02-13", "split", ratio=2)
    market.price("C", "2024-02-13", 12)
    return market


def export(market, day, out="out"):
    words = ["export", "--store", market.store, "--date", day, "--out", market.folder / out]
    return type(market.folder)(command(*words).stdout.strip())


def read(folder, name):
    return pd.read_parquet(folder / f"{name}.parquet").set_index("security_id")


@pytest.mark.parametrize("published_to", ["2024-02-13", "2024-02-21"])
def test_the_files_of_a_day_between_fixing_and_switch(changing, published_to):
    changing.run(end=published_to)
    folder = export(changing, "2024-02-13")

    for name in ("closing_constituents", "opening_constituents"):
        rows = read(folder, name).query("variant == 'net'")
        assert (rows.index_shares * rows.price * rows.fx / rows.divisor).sum() == approx(100)
    opening = read(folder, "opening_constituents").query("variant == 'net'").loc["A"]
    assert opening.dividend_cash == approx(opening.index_shares * 2 * (1 - 0.3))
    # C was fixed at 50% and 20; it has split in two and stands at 12.
    assert read(folder, "pro_forma").weight.to_dict() == approx({"A": 50 / 110, "C": 60 / 110})
    announcement = read(folder, "review_announcement")
    assert announcement.change.to_dict() == {"C": "addition", "B": "deletion", "A": "retained"}
    assert announcement.turnover["A"] == approx(60 / 110)
    assert read(folder, "corporate_actions").treatment.to_dict() == {"A": "across_index"}


def test_the_effective_day_closes_on_the_old_basket_and_opens_on_the_new(changing):
    changing.run(end="2024-02-16")
    folder = export(changing, "2024-02-16")
    assert set(read(folder, "closing_constituents").index) == {"A", "B"}
    opening = read(folder, "opening_constituents").query("variant == 'price'")
    assert opening.weight.to_dict() == approx({"A": 50 / 110, "C": 60 / 110})
    assert str(opening.date["A"]) == "2024-02-19"
    assert read(export(changing, "2024-02-08"), "pro_forma").empty


def test_csv_has_the_documented_columns_full_precision_and_no_formula(changing):
    changing.run()
    folder = export(changing, "2024-02-14")
    for name, table in DAILY_FILES.items():
        assert (folder / f"{name}.csv").read_text().splitlines()[0] == ",".join(table.by_name)
    text, typed = (
        csv_rows((folder / "closing_constituents.csv").read_text()),
        read(folder, "closing_constituents"),
    )
    assert [float(row["divisor"]) for row in text] == typed.divisor.tolist()
    assert (text[0]["name"], typed["name"].iloc[0]) == ("'=HYPERLINK(1)", "=HYPERLINK(1)")


def test_a_restatement_issues_a_new_version_and_leaves_the_old(changing):
    changing.run()
    first = export(changing, "2024-02-06", "store/files")
    before = fingerprint(first)
    assert export(changing, "2024-02-06", "store/files") == first
    changing.price("B", "2024-02-06", 51)
    changing.price("B", "2024-02-07", 50)
    command("restate", "--data", changing.write(), "--store", changing.store, "--reason", "a typo")

    second = first.with_name("v2")
    assert fingerprint(first) == before
    assert float(csv_rows((second / "levels.csv").read_text())[0]["level"]) == approx(101)
    assert json.loads((second / "manifest.json").read_text())["restated_because"] == ["a typo"]
    assert export(changing, "2024-02-06", "elsewhere").name == "v2"


def test_a_spin_off_that_cannot_be_valued_yet_is_marked(market):
    market.span("2024-01-29", "2024-02-05").stocks(A=100, B=50)
    market.stock("CHILD", listing_date="2024-02-06")
    market.action("A", "2024-02-06", "spin_off", ratio=1, other="CHILD")
    market.run()
    notes = (
        read(export(market, "2024-02-05"), "opening_constituents").query("variant == 'price'").note
    )
    assert "CHILD no close" in notes["A"]
    assert pd.isna(notes["B"])


def test_a_day_that_is_not_published_is_refused(changing):
    changing.run()
    words = ["export", "--store", changing.store, "--out", changing.folder / "out", "--date"]
    assert "not a calculation day" in command(*words, "2024-02-10", ok=False).stderr
    assert "not for 2024-03-01" in command(*words, "2024-03-01", ok=False).stderr


def test_a_fault_in_the_next_open_withholds_only_the_opening_file(market):
    market.span("2024-01-29", "2024-02-02").stocks(A=100, B=50)
    market.action("A", "2024-02-05", "special_dividend", amount=150)
    market.run()
    out, day = market.folder / "out", dt.date(2024, 2, 2)

    def lacks_files():
        return Issuer(StoredIndex.latest(Store(market.store), "plain")).lacks_files(day)

    assert lacks_files()
    words = ["export", "--store", market.store, "--date", day, "--out", out]
    for _ in range(2):  # trying again issues nothing new
        result = command(*words, ok=False)
    first = out / "plain" / "2024-02-02" / "v1"
    assert result.stdout.strip() == str(first)
    assert "opening_constituents follows" in result.stderr
    assert read(first, "closing_constituents").query("variant == 'price'").weight["A"] == 0.5
    assert not list(first.glob("opening*"))
    assert lacks_files()

    before = fingerprint(first)
    market.tables["corporate_actions"][0]["amount"] = 15
    market.run()
    second = export(market, day)
    assert second.name == "v2"
    assert read(second, "opening_constituents").query("variant == 'price'").price["A"] == 100 - 15
    assert fingerprint(first) == before
    assert not lacks_files()


def test_levels_carry_the_identity_and_the_last_day_has_no_opening(market):
    market.stocks(A=100)
    market.rules(
        "variants: {price: {base_value: 100, symbol: PLN, isin: US0378331005, ric: .PLN}}\n"
        "live_date: 2024-02-02\nend_date: 2024-02-05"
    )
    market.run(end="2024-02-05")
    for day, back_tested in ("2024-02-01", True), ("2024-02-02", False):
        [row] = pd.read_parquet(export(market, day) / "levels.parquet").itertuples()
        assert (row.symbol, row.isin, row.ric) == ("PLN", "US0378331005", ".PLN")
        assert (row.back_tested, str(row.end_date)) == (back_tested, "2024-02-05")
    assert read(export(market, "2024-02-05"), "opening_constituents").empty


def test_coming_decisions_are_listed_with_the_coming_actions(changing):
    changing.stock("D", 10)
    changing.decide("B", "2024-02-07", "replace", other="D")
    changing.add(
        "decisions", date="2024-02-08", index_id=None, security_id="C", action="add", weight=0.1
    )
    changing.decide("A", "2024-04-01", "remove")  # over 30 days away
    changing.action("D", "2024-02-09", "dividend", amount=1)
    changing.run(end="2024-02-05")
    rows = read(export(changing, "2024-02-05"), "corporate_actions").reset_index()
    assert [(r.security_id, r.type, str(r.ex_date)[5:]) for r in rows.itertuples()] == [
        ("D", "dividend", "02-09"),
        ("C", "split", "02-13"),
        ("A", "dividend", "02-14"),
        ("B", "replace", "02-07"),
        ("C", "add", "02-08"),
    ]
    replacement, addition = rows.iloc[3], rows.iloc[4]
    assert (replacement.other_security_id, replacement.reason) == ("D", "a test")
    assert (addition.weight, addition.treatment) == (0.1, "committee_decision")


@pytest.mark.parametrize("published_to", ["2024-02-14", "2024-02-21"])
def test_the_pro_forma_has_a_newcomer_that_replaces_a_frozen_pick(changing, published_to):
    changing.stock("D", 10)
    changing.decide("C", "2024-02-14", "replace", other="D")
    changing.run(end=published_to)
    # D takes C's value, which had risen from 50 to 60.
    rows = read(export(changing, "2024-02-14"), "pro_forma")
    assert rows.weight.to_dict() == approx({"A": 50 / 110, "D": 60 / 110})
    assert pd.isna(rows.target_weight["D"])
    assert set(read(export(changing, "2024-02-13"), "pro_forma").index) == {"A", "C"}


def test_the_announcement_allows_for_a_holiday_from_the_start(market):
    market.span("2022-02-28", "2022-04-22").stock("A")
    market.stock("L", exchange="XLON")
    market.rules(
        "reviews: {months: [3, 4], selection: {day: second friday}, fixing: {day: second friday},"
        " effective: {day: third friday}, wait_for_exchanges: true}"
    )
    market.run(end="2022-04-12")
    first = export(market, "2022-04-12")
    # The third Friday is Good Friday, and London is closed on Easter Monday too.
    assert str(read(first, "review_announcement").effective_date["A"]) == "2022-04-19"
    market.run()
    assert export(market, "2022-04-12") == first


def test_a_merger_in_shares_and_cash_is_not_announced_as_an_exit_at_the_cash(market):
    market.stocks(A=100, B=50)
    market.action("B", "2024-02-06", "merger", ratio=0.4, amount=10, other="A")
    market.rules("actions: {merger: to_acquirer}")
    market.run(end="2024-02-05")
    folder = export(market, "2024-02-05")
    assert read(folder, "corporate_actions").treatment["B"] == "to_acquirer"
    # For each share of A the index held two of B.
    closing, opening = (read(folder, f"{m}_constituents") for m in ("closing", "opening"))
    assert opening.index_shares.iloc[0] == approx(closing.index_shares.iloc[0] * (1 + 2 * 0.4))
