import datetime as dt

import pytest

from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store


def report(market, moment="2024-02-09T23:30Z", **options):
    when = dt.datetime.fromisoformat(moment)
    return write_report(Store(market.store), market.folder / "out", moment=when, **options).parent


@pytest.mark.exhaustive
def test_overdue_days_and_a_refused_load_are_on_both_pages(market, read_page):
    market.stocks(A=100, B=50)
    market.run()
    assert read_page(report(market) / "index.html").rows("summary")[0][-1] == "OK"

    market.price("A", "2024-02-09", -1)
    assert market.errors()
    folder = report(market, "2024-02-13T23:30Z")  # Monday and Tuesday were due at 23:00
    overview, sheet = (read_page(folder / name) for name in ("index.html", "indices/plain.html"))
    assert overview.rows("summary")[0][-1] == "2 days overdue"
    assert "2 calculation days were due" in sheet.text()
    for page in overview, sheet:
        assert "The last load of the data was refused" in page.text()
    assert "prices.csv" in overview.rows("refusal-errors")[0][2]
    assert (
        "overdue"
        not in (report(market, "2025-01-01T00:00Z", fictional=True) / "index.html").read_text()
    )


def test_findings_are_sorted_by_impact_and_those_of_no_index_are_counted(market, read_page):
    market.stocks(SMALL=10, LARGE=30, STEADY=60)
    market.stock("OUTSIDER", reit=1)
    market.rules("screens: {theme: {require: not reit}}\nweighting: {by: price}")
    market.classify("LARGE", "2024-02-02", bankrupt=1)
    market.classify("SMALL", "2024-02-06", bankrupt=1)  # the newer, and a third of the weight
    market.price("OUTSIDER", "2024-02-06", 1000)
    market.run()
    folder = report(market)
    rows = read_page(folder / "indices" / "plain.html").rows("open-findings")
    assert [row[2].split(",")[0] for row in rows] == ["LARGE", "SMALL"]
    overview = read_page(folder / "index.html")
    assert overview.rows("summary")[0][-1] == f"2 warnings, up to {rows[0][3]}"
    assert "1 warning touches no index" in overview.text("outside")
    assert "OUTSIDER" not in overview.text()
