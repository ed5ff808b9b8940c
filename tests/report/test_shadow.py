"""The report of an index that follows given holdings, and has official levels and codes."""

import json

import pytest

from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store
from tests.support.tiny_market import Market

RULEBOOK = """
name: Shadow
currency: USD
calendar: weekdays
variants: {price: {base_value: 100, symbol: SHDW, isin: US0378331005, ric: .SHDW}}
live_date: 2024-02-05
end_date: 2024-02-09
holdings: given
actions: {spin_off: add_child}
"""


@pytest.fixture(scope="module")
def shadow_report(tmp_path_factory):
    """Ours goes from 100 to 105 on 6 February, and the official level from 2000 to 2080."""
    market = Market(tmp_path_factory.mktemp("shadow"))
    market.stocks(A=100, B=50)
    market.stock("CHILD", listing_date="2024-03-01")
    market.price("A", "2024-02-06", 110)
    market.action("B", "2024-02-08", "spin_off", ratio=1, other="CHILD")
    for name in "AB":
        market.add(
            "constituents", date="2024-02-01", index_id="plain", security_id=name, weight=0.5
        )
    for day, level in ("02", 2000), ("05", 2000), ("06", 2080):
        market.add("series", date=f"2024-02-{day}", name="plain.price", value=level)
    market.rulebooks["plain"] = RULEBOOK
    market.run()
    return write_report(Store(market.store), market.folder / "report").parent


@pytest.fixture(scope="module")
def page(shadow_report, read_page):
    return read_page(shadow_report / "indices" / "plain.html")


def test_the_gap_to_the_official_levels(page):
    gap = (105 / 104 - 1) * 1e4
    assert page.rows("gaps")[0][2] == f"+{gap:.2f} bp 6 Feb 2024"
    [plotted] = json.loads(page.text("chart-data"))["gaps"]
    assert plotted["values"] == pytest.approx([0, 0, gap], abs=1e-3)


def test_codes_and_the_back_test_are_shown(page, shadow_report, read_page):
    assert "SHDW ISIN US0378331005 RIC .SHDW" in page.text()
    assert "Back-tested before 5 Feb 2024 End date 9 Feb 2024" in page.text("facts")
    assert page.rows("years")[0][0] == "2024†"
    name = read_page(shadow_report / "index.html").rows("summary")[0][0]
    assert "SHDW" in name and "back-tested before 5 Feb 2024" in name


def test_given_holdings_have_no_selection_and_a_child_may_not_have_traded(page):
    assert page.rows("reviews")[0][0] == "1 Feb 2024 Given holdings"
    assert not page.rows("selection")
    assert page.rows("holdings")[-1][1] == "CHILD not traded yet"
