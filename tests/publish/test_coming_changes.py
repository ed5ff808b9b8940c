from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from tests.support.commands import command

SCHEDULE = "months: monthly, selection: {day: first session}, effective: {day: second friday}"


def files(desk, day, published_to=None):
    desk.market.run(end=published_to or day)
    return Path(desk.export("--date", day).stdout.strip())


def changes(folder, variant="price"):
    rows = pd.read_parquet(folder / "coming_changes.parquet")
    rows["trade_date"] = rows.trade_date.astype(str).str[5:]
    return rows[(rows.variant == variant) | rows.variant.isna()].set_index("security_id")


def held(folder):
    rows = pd.read_parquet(folder / "closing_constituents.parquet").query("variant == 'price'")
    return rows.set_index("security_id").index_shares


@pytest.fixture
def swapping(desk):
    """The review that is selected on 02-01 swaps B for C after the close of 02-09."""
    market = desk.market.span("2023-12-28", "2024-02-13")
    market.stock("A", 100, saas=1)
    market.stock("B", 50, saas=1)
    market.stock("C", 20)
    market.classify("B", "2024-01-25", saas=0)
    market.classify("C", "2024-01-25", saas=1)
    return desk


@pytest.mark.parametrize("published_to", [None, "2024-02-13"])
def test_a_review_is_indicative_from_its_selection_and_fixed_from_its_fixing(
    swapping, published_to
):
    swapping.market.price("A", "2024-02-07", 150)
    swapping.market.rules(
        f"reviews: {{{SCHEDULE}, fixing: {{from: effective, sessions_before: 3}}}}\n"
        "screens: {cloud: {require: saas}}"
    )
    assert changes(files(swapping, "2024-01-31", published_to)).empty
    rows = changes(files(swapping, "2024-02-01", published_to))
    assert (rows.change["B"], rows.change["C"]) == ("deletion", "addition")
    assert set(zip(rows.trade_date, rows.cause, rows.status, strict=True)) == {
        ("02-09", "review", "new")
    }
    assert (rows.certainty["A"], rows.certainty["C"]) == ("indicative", "indicative")

    folder = files(swapping, "2024-02-07", published_to)
    rows, today = changes(folder), held(folder)
    assert (set(rows.certainty), rows.status["C"]) == ({"fixed"}, "changed")
    # Fixed at equal values on 02-06, and A has since risen by half: 75 + 50 before and after.
    trades = rows.scaled_shares_after - today.reindex(rows.index, fill_value=0)
    unit = today["B"] * 50
    assert (trades * rows.price / unit).to_dict() == approx({"A": 0, "B": -1, "C": 1})
    assert rows.weight_after.to_dict() == approx({"A": 0.6, "B": 0, "C": 0.4})
    pro_forma = pd.read_parquet(folder / "pro_forma.parquet").set_index("security_id")
    assert pro_forma.scaled_shares["C"] == approx(rows.scaled_shares_after["C"])


def test_a_review_that_keeps_the_weights_is_announced(swapping):
    swapping.market.rules(
        f"reviews:\n  full: {{{SCHEDULE.replace('monthly', '[1]')}}}\n"
        f"  swap: {{{SCHEDULE.replace('monthly', '[2]')}, weights: keep}}\n"
        "screens: {cloud: {require: saas}}\nbetween_reviews: {entry: leavers_value}"
    )
    folder = files(swapping, "2024-02-01")
    rows = changes(folder)
    assert rows.trade_date.to_dict() == {"B": "02-09", "C": "02-09"}
    assert (rows.weight_before["B"], rows.weight_after["C"]) == approx((0.5, 0.5))
    announced = pd.read_parquet(folder / "review_announcement.parquet").set_index("security_id")
    assert announced.change.to_dict() == {"C": "addition", "B": "deletion", "A": "retained"}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["A", "C"])
@pytest.mark.parametrize("split_on", ["2024-02-02", "2024-02-05", "2024-02-06", "2024-02-07"])
def test_a_kept_basket_names_the_currency_of_each_price(swapping, name, split_on):
    market = swapping.market
    market.rules(
        f"reviews:\n  full: {{{SCHEDULE.replace('monthly', '[1]')}}}\n"
        f"  swap: {{{SCHEDULE.replace('monthly', '[2]')}, weights: keep}}\n"
        "screens: {cloud: {require: saas}}\nbetween_reviews: {entry: leavers_value}"
    )
    market.span("2023-12-28", "2024-02-01").fx("EUR", 1.25)
    market.relist(name, "2024-02-05", currency="EUR")
    market.action(name, split_on, "split", ratio=2)
    if name == "A":
        market.action(name, "2024-02-08", "split", ratio=2)
    rows = pd.read_parquet(files(swapping, "2024-02-01") / "pro_forma.parquet")
    row = rows.set_index("security_id").loc[name]
    assert row.price * row.fx == approx({"A": 100 / 4, "C": 20 / 2}[name])
    assert row.fx == {"USD": 1, "EUR": 1.25}[row.currency]


@pytest.mark.parametrize("amount", [20, None])
def test_a_childs_arrival_and_last_day_are_announced_before_it_has_traded(desk, amount):
    market = desk.market.span("2024-01-29", "2024-02-02")
    market.stocks(A=100, B=50)
    market.stock("C", listing_date="2024-02-06")
    market.action("A", "2024-02-06", "spin_off", ratio=0.5, other="C", amount=amount)
    market.rules("actions: {spin_off: add_child, child_sessions: 2}")
    folder = files(desk, "2024-02-02")
    arrival, sale = changes(folder).itertuples()
    assert (arrival.Index, arrival.trade_date, arrival.needs_trade) == ("C", "02-05", False)
    assert arrival.index_shares_after == approx(held(folder)["A"] * 0.5)
    assert (sale.change, sale.trade_date, sale.certainty) == ("deletion", "02-07", "fixed")
    # Half a share at 20 for each A at 100, which is half of the index. Unpriced, it is left blank.
    assert sale.weight_before == approx(0.05 if amount else float("nan"), nan_ok=True)


@pytest.mark.exhaustive
def test_rows_are_marked_against_the_evening_before(desk):
    market = desk.market
    market.stocks(A=100, B=50, C=20, D=10)
    market.action("A", "2024-02-08", "split", ratio=2)
    market.action("B", "2024-02-08", "split", ratio=3)
    market.action("C", "2024-02-08", "delisting")
    files(desk, "2024-02-01")
    market.tables["corporate_actions"][1]["ratio"] = 4
    del market.tables["corporate_actions"][2]
    market.decide("D", "2024-02-07", "remove")
    market.tables["decisions"][0]["notes"] = "for our eyes"
    folder = files(desk, "2024-02-02")
    marks = {"A": "unchanged", "B": "changed", "C": "withdrawn", "D": "new"}
    assert changes(folder).status.to_dict() == marks
    assert not any(b"our eyes" in path.read_bytes() for path in folder.glob("*.csv"))
    assert "C" not in changes(files(desk, "2024-02-05")).index


def test_shares_that_depend_on_a_price_are_indicative_until_the_last_close(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.action("A", "2024-02-05", "special_dividend", amount=20)
    desk.market.rules("actions: {special_dividend: keep_weight}")
    for day, certainty in ("2024-02-01", "indicative"), ("2024-02-02", "fixed"):
        [row] = changes(files(desk, day)).itertuples()
        assert row.index_shares_after / row.index_shares_before == approx(100 / 80)
        assert row.certainty == certainty


def test_a_fault_further_ahead_is_told_and_holds_back_nothing(desk):
    market = desk.market
    market.stocks(A=100, B=50, C=10)
    market.action("B", "2024-02-06", "split", ratio=2)
    market.stock("NEW", listing_date="2024-02-20")
    market.decide("A", "2024-02-08", "replace", other="NEW")
    market.action("C", "2024-02-09", "delisting")
    market.run(end="2024-02-01")
    result = desk.export("--date", "2024-02-01")
    assert "From 2024-02-06 on" in result.stderr
    rows = changes(Path(result.stdout.strip()))
    assert "the index needs its price" in rows.note.iloc[-1]
    assert list(zip(rows.index, rows.change, rows.index_shares_after.isna(), strict=True)) == [
        ("B", "increase", False),
        ("A", "deletion", True),
        ("NEW", "addition", True),
        ("C", "deletion", True),
        ("NEW", "unknown", True),
    ]


def test_constituents_have_the_details_of_their_own_day(desk):
    market = desk.market
    market.stock("A", 100, ticker="OLD", free_float=0.8, sector="mines")
    market.stock("L", 50, exchange="XLON", country="GB", sector="banks")
    market.relist("A", "2024-02-05", ticker="NEW")
    market.action("A", "2024-02-05", "split", ratio=0.1)
    market.report("A", "2024-02-05", 1e6, 0.7)
    market.withhold("US", 0.15)
    market.withhold("GB", 0)
    market.rules("inputs: {sector: text}\nconstituent_columns: [sector]")
    folder = files(desk, "2024-02-02")
    columns = ["ticker", "exchange", "country_listing", "free_float", "withholding_rate", "sector"]
    closing, opening = (
        pd.read_parquet(folder / f"{name}_constituents.parquet")[columns].to_numpy().tolist()
        for name in ("closing", "opening")
    )
    assert closing[0] == ["OLD", "XNYS", "US", 0.8, 0.15, "mines"]
    assert opening[0] == ["NEW", "XNYS", "US", 0.7, 0.15, "mines"]
    assert opening[1][1:] == ["XLON", "GB", 1, 0, "banks"]
    assert changes(folder).ticker["A"] == "NEW"


def test_rights_that_a_fall_would_make_worthless_are_indicative(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.action("A", "2024-02-07", "rights", ratio=0.25, amount=97)
    desk.market.rules("actions: {rights: take_up}")
    [row] = changes(files(desk, "2024-02-01")).itertuples()
    assert row.index_shares_after / row.index_shares_before == approx(1.25)
    assert row.certainty == "indicative"


def test_a_change_that_came_otherwise_than_announced_is_told_the_next_evening(desk):
    market = desk.market
    market.stocks(A=100, B=50, C=20)
    market.decide("B", "2024-02-05", "remove")
    market.action("C", "2024-02-05", "delisting")
    files(desk, "2024-02-02")
    market.tables["decisions"][0]["security_id"] = "A"
    rows = changes(files(desk, "2024-02-05"))
    assert rows.status.to_dict() == {"A": "new", "B": "withdrawn"}
    assert set(rows.trade_date) == {"02-02"}
    assert changes(files(desk, "2024-02-06")).empty


@pytest.mark.exhaustive
def test_a_restated_day_keeps_what_it_announced(desk):
    market = desk.market
    market.stocks(A=100, B=50, C=20)
    market.decide("A", "2024-02-08", "remove")
    first = files(desk, "2024-02-02")
    market.tables["decisions"][0]["security_id"] = "B"
    market.run(end="2024-02-05")
    market.price("C", "2024-02-02", 21)
    market.write()
    command("restate", *desk.places, "--reason", "a typo")
    desk.export("--date", "2024-02-02")
    announced = [(v / "coming_changes.csv").read_bytes() for v in (first, first.with_name("v2"))]
    assert announced[0] == announced[1]


def opening(folder):
    rows = pd.read_parquet(folder / "opening_constituents.parquet").query("variant == 'price'")
    return rows.set_index("security_id").index_shares.to_dict()


@pytest.mark.exhaustive
def test_the_next_open_has_a_restatement_from_that_day(desk):
    market = desk.market
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-05", 97)
    market.rules("actions: {special_dividend: keep_weight}")
    before = held(files(desk, "2024-02-06"))
    market.action("A", "2024-02-05", "special_dividend", amount=3)
    market.write()
    command("restate", *desk.places, "--reason", "late", "--from", "2024-02-07")
    folder = Path(desk.export("--date", "2024-02-06").stdout.strip())
    assert opening(folder)["A"] == approx(before["A"] * 100 / 97)


def test_the_next_open_has_a_review_that_a_closure_has_moved_back(swapping):
    swapping.market.rules(
        f"calendar: XNYS\nreviews: {{{SCHEDULE}, fixing: {{day: first session}}}}\n"
        "screens: {cloud: {require: saas}}"
    )
    assert opening(files(swapping, "2024-02-08")).keys() == {"A", "B"}
    swapping.market.holiday("XNYS", "2024-02-09")
    folder = files(swapping, "2024-02-08")
    assert opening(folder).keys() == {"A", "C"}
    assert str(pd.read_parquet(folder / "pro_forma.parquet").effective_date[0]) == "2024-02-08"


@pytest.mark.parametrize("splits", [False, True])
def test_each_price_is_named_with_the_currency_that_it_is_in(desk, splits):
    market = desk.market
    market.fx("GBP", 1.25)
    market.stock("A", 250, currency="GBX")
    market.stock("B", 50)
    market.relist("A", "2024-02-02", currency="GBP")
    market.halt("A", "2024-02-02")  # so its last close is in pence
    market.decide("A", "2024-02-09", "remove")
    if splits:
        market.action("A", "2024-02-07", "split", ratio=2)
    folder, dollars = files(desk, "2024-02-05"), {"GBX": 0.0125, "GBP": 1.25}
    for name in ("closing_constituents", "opening_constituents", "coming_changes"):
        rows = pd.read_parquet(folder / f"{name}.parquet").query("security_id == 'A'")
        assert len(rows) and list(rows.currency.map(dollars)) == approx(list(rows.fx))
    removal = changes(folder).query("change == 'deletion'").loc["A"]
    assert removal.price * removal.fx == approx(250 * 0.0125 / (2 if splits else 1))
    assert removal.weight_before == approx(0.5)


@pytest.mark.parametrize(
    ("amount_fx", "certainty"),
    [
        ("ex_date", "indicative"),
        pytest.param("previous_day", "fixed", marks=pytest.mark.exhaustive),
    ],
)
def test_tomorrows_shares_are_indicative_while_they_wait_for_a_rate(desk, amount_fx, certainty):
    desk.market.stocks(A=100, B=50)
    desk.market.fx("EUR", 1.25)
    desk.market.action("A", "2024-02-02", "special_dividend", amount=16, currency="EUR")
    desk.market.price("A", "2024-02-02", 80)
    desk.market.rules(
        f"prices: {{amount_fx: {amount_fx}}}\nactions: {{special_dividend: keep_weight}}"
    )
    [row] = changes(files(desk, "2024-02-01")).itertuples()
    # 16 euros are 20 dollars at tonight's rate, so the price goes from 100 to 80.
    assert row.index_shares_after / row.index_shares_before == approx(100 / 80)
    assert row.certainty == certainty


@pytest.mark.exhaustive
def test_they_are_so_too_while_they_wait_for_the_close_of_a_listed_child(desk):
    desk.market.stocks(A=100, B=20)
    desk.market.action("A", "2024-02-02", "spin_off", ratio=1, other="B")
    desk.market.price("A", "2024-02-02", 80)
    [row] = changes(files(desk, "2024-02-01")).itertuples()
    assert row.index_shares_after / row.index_shares_before == approx(100 / (100 - 20))
    assert row.certainty == "indicative"


@pytest.mark.exhaustive
def test_the_last_day_of_a_child_that_is_held_and_yet_to_list_is_announced(desk):
    desk.market.stocks(A=100, B=50)
    desk.market.stock("K", 10, listing_date="2024-02-06")
    desk.market.action("B", "2024-02-01", "spin_off", ratio=1, amount=10, other="K")
    desk.market.price("B", "2024-02-01", 40)
    desk.market.rules("actions: {spin_off: add_child, child_sessions: 2}")
    [row] = changes(files(desk, "2024-02-02")).itertuples()
    assert (row.Index, row.change, row.trade_date) == ("K", "deletion", "02-07")
