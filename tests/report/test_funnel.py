from index_pipeline.publish.report import write_report
from index_pipeline.store.store import Store


def test_each_screen_stands_beside_its_own_rule_where_issuers_share_flags(market, read_page):
    for name, close in {"A": 100, "B": 50, "C": 5}.items():
        market.stock(name, close, bankrupt=name == "B")
    market.rules(
        "issuer_flags: [bankrupt]\n"
        "screens: {dear: {require: price >= 10}, sound: {require: not bankrupt}}"
    )
    market.run()
    out = write_report(Store(market.store), market.folder / "report", public=True).parent

    page = read_page(out / "indices" / "plain.html")
    # Of three, C is too cheap and B is bankrupt.
    assert [row[:3] for row in page.rows("selection")[2:4]] == [
        ["Dear price >= 10", "−1", "2"],
        ["Sound not bankrupt", "−1", "1"],
    ]
