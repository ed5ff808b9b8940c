"""Every kind of file finds its securities in one way, and heeds all that a row says of them."""

import pytest

GERMAN, AMERICAN = "DE000ZZZ9994", "US99999A1017"
TWO_ALDS = (
    "security_id,name,exchange,currency,isin\n"
    f"ALD,Alder Inc,XNYS,USD,{AMERICAN}\nALD.DE,Aldermann AG,XETR,EUR,{GERMAN}\n"
)
ONE_ALD = f"security_id,exchange,currency,isin\nALD,XNYS,USD,{AMERICAN}\n"
DAY = ("--index", "x", "--date", "2024-03-04")
# A row's columns and cells, with the folder's security that they mean.
ROWS = [
    ("Ticker,Exchange", "ALD,XETR", "ALD.DE"),
    ("Ticker,Exchange", "ALD,Nasdaq", "ALD"),  # a company keeps its ticker when it moves in the US
    ("Ticker,Venue", "ALD,Xetra", "ALD.DE"),  # known by its cells
    ("Ticker,Currency", "ALD,EUR", "ALD.DE"),
    ("Ticker,Currency", "ALD,USD", "ALD"),
    ("Ticker,ISIN", f"ALD,{GERMAN}", "ALD.DE"),
    ("Ticker,ISIN", f"RENAMED,{GERMAN.lower()}", "ALD.DE"),
    ("Ticker", GERMAN, "ALD.DE"),
    ("Ticker", "ALD GR Equity", "ALD.DE"),
    ("Ticker", "ALD.XETRA", "ALD.DE"),
    ("RIC", "ALD.N", "ALD"),
    ("Ticker,Exchange", "ALD,XPAR", "ALD.PA"),
]


def members(importer):
    return importer.table("constituents")["security_id"]


@pytest.mark.parametrize(("columns", "cells", "meant"), ROWS)
def test_holdings_and_prices_find_the_same_security(importer, columns, cells, meant):
    importer.put("securities.csv", TWO_ALDS)
    said = importer("held.csv", f"{columns},Shares\n{cells},10\n", *DAY).output
    text = f"Date,{columns},Close\n2024-03-04,{cells},80\n"
    said += importer("closes.csv", text, "--closes", "as-traded").output
    assert members(importer) == importer.table("prices")["security_id"] == [meant]
    assert "warning" not in said


@pytest.mark.parametrize(
    ("columns", "cells", "words"),
    [
        ("Ticker,ISIN", f"ALD,{GERMAN}", f"the folder's ALD has {AMERICAN}"),
        ("Ticker,Currency", "ALD,EUR", "the folder's ALD is in USD"),
        ("security_id,Exchange", "ALD,XETR", "the folder's ALD is on XNYS"),
        ("Ticker,Exchange", "ALD.DE,XNYS", "its suffix says otherwise"),
    ],
)
def test_what_contradicts_the_match_refuses_it(importer, columns, cells, words):
    importer.put("securities.csv", ONE_ALD)
    before = importer.files()
    held = importer("held.csv", f"{columns},Shares\n{cells},10\n", *DAY, "--replace")
    priced = importer("closes.csv", f"Date,{columns},Close\n2024-03-04,{cells},80\n", "--keep")
    assert words in importer.said(held)
    assert words in importer.said(priced)
    assert importer.files() == before


def test_one_securitys_ticker_beside_anothers_isin(importer):
    importer.put("securities.csv", TWO_ALDS + "BIR,Birch,XNYS,USD,\n")
    result = importer("held.csv", f"Ticker,ISIN,Shares\nBIR,{GERMAN},1\n", *DAY)
    assert "the ISIN of its ALD.DE" in importer.said(result)


@pytest.mark.parametrize(("header", "code"), [("Bloomberg Ticker", "ALD GY"), ("RIC", "ALDG.DE")])
def test_a_second_symbol_tells_the_market(importer, header, code):
    importer.put("securities.csv", TWO_ALDS)
    importer("held.csv", f"Ticker,{header},Shares\nALD,{code},1\n", *DAY)
    assert members(importer) == ["ALD.DE"]


@pytest.mark.parametrize(
    ("securities", "columns", "cells", "taken"),
    [
        (TWO_ALDS, "Ticker", "ALD", "ALD"),
        (TWO_ALDS, "Ticker,Name", "ALD,ALDERMANN AG NPV", "ALD.DE"),
        (TWO_ALDS, "Ticker,Country", "ALD,Germany", "ALD.DE"),
        ("security_id,exchange\nALD,XNYS\nALD.DE,XETR\n", "Ticker,Listed in", "ALD,DE", "ALD.DE"),
        ("security_id,currency\nALD,USD\n", "Ticker,Country", "ALD,Germany", "ALD"),
        (ONE_ALD, "Ticker,Country", "ALD,Germany", "ALD"),
        (ONE_ALD, "Ticker,Exchange", "ALD,Bourse of Atlantis", "ALD"),
        ("security_id,currency\nALD.DE,EUR\n", "Ticker", "ALD", "ALD.DE"),
        ("security_id,exchange\nALD,XNYS\n", "Ticker,ISIN", f"ALD,{GERMAN}", "ALD"),
    ],
)
def test_a_ticker_that_may_be_anothers_stays_in_doubt(importer, securities, columns, cells, taken):
    importer.put("securities.csv", securities)
    importer("held.csv", f"{columns},Shares\n{cells},10\n", *DAY)
    assert members(importer) == [taken]
    assert f"ALD is taken for {taken}" in importer.table("doubts")["message"][0]
    assert (importer.data / "securities.csv").read_text() == securities


@pytest.mark.parametrize(
    ("columns", "cells", "symbol"),
    [
        ("Ticker", "9990 JP", "9990.T"),
        ("Ticker", "ALD GR", "ALD.DE"),
        ("Ticker", "BBD/B CN", "BBD-B.TO"),
        ("Ticker", "609902 CH", "609902.SH"),
        ("Ticker", "ALD IN", "ALD.NS"),
        ("Ticker", "99901 KS", "099901.KQ"),
        ("Ticker", "700 HK", "0700.HK"),
        ("Ticker,Exchange", "NDA SE,Stockholm", "NDA-SE.ST"),
        ("Ticker,Exchange", "ALD,Irish Stock Exchange - All Market", "ALD.IR"),
        ("RIC", "VOLVb.ST", "VOLV-B.ST"),
        ("RIC", "ALD.S", "ALD.SW"),
        ("RIC", "ALD.AS1", "ALD.AS"),
        ("RIC", "BRKb.N", "BRK-B"),
    ],
)
def test_vendors_spellings_meet_in_one_security(importer, columns, cells, symbol):
    importer("held.csv", f"{columns},Name,Shares\n{cells},Alder,10\n", *DAY)
    importer(f"{symbol}.csv", "Date,Close,Adj Close\n2024-03-04,80,80\n")
    assert members(importer) == importer.table("prices")["security_id"]
    assert len(importer.table("securities").rows) == 1


@pytest.mark.parametrize(
    ("ric", "expected"),
    [("BBB.DU", ["XDFM", "AED"]), ("BBB.D", ["XDUS", "EUR"]), ("BBB.HM", [None, None])],
)
def test_a_rics_suffix_is_not_yahoos(importer, ric, expected):
    importer(f"{ric}.csv", "Date,TRDPRC_1\n2024-03-04,10\n")
    assert importer.table("securities").values == [(ric, *expected)]


def test_one_ticker_on_two_exchanges_in_one_file(importer):
    rows = "2024-03-04,000001,Shanghai,3000\n2024-03-04,000001,Shenzhen,10\n"
    importer("closes.csv", "Date,Ticker,Exchange,Close\n" + rows)
    assert [row[1:3] for row in importer.table("prices").values] == [
        ("000001.SS", 3000),
        ("000001.SZ", 10),
    ]


def test_an_isin_joins_a_renamed_member_and_not_two_listings(importer):
    rows = [("03-04", "OLD.DE"), ("03-05", "NEW.DE"), ("03-05", "NEW.S")]
    text = "".join(f"2024-{day},{ric},{GERMAN},1\n" for day, ric in rows)
    for _ in range(2):
        assert importer("held.csv", "Date,RIC,ISIN,Shares\n" + text, "--index", "x").exit_code == 0
        assert members(importer) == ["OLD.DE", "NEW.S", "OLD.DE"]


def test_a_funds_own_currency_is_in_doubt(importer):
    text = "Ticker,Exchange,Currency,Shares\n9990,Tokyo,USD,1\nBIR,NYSE,USD,1\n"
    assert "--map Currency=\n" in importer("held.csv", text, *DAY).output
    importer("held.csv", text, *DAY, "--map", "Currency=currency")
    assert importer.table("securities")["currency"] == ["USD", "USD"]


def test_one_ticker_twice_on_unknown_exchanges_is_two_securities(importer):
    importer("held.csv", "Ticker,Exchange,Shares\nALD,Here,1\nALD,There,2\nALD,Here,4\n", *DAY)
    assert importer.table("constituents")["index_shares"] == [1 + 4, 2]


def test_closes_in_pounds_do_not_join_those_in_pence(importer):
    importer.put("securities.csv", "security_id,exchange,currency\nA.L,XLON,GBX\n")
    result = importer("A.L.csv", "Date,Close,Currency\n2024-03-04,0.7,GBP\n", "--keep")
    assert "the folder's A.L is in GBX" in importer.said(result)


def test_closes_under_a_bare_ticker_are_not_given_to_a_foreign_listing(importer):
    importer.put("securities.csv", "security_id,exchange\nALD.DE,XETR\n")
    result = importer("ALD.csv", "Date,Close\n2024-03-04,80\n")
    assert (result.exit_code, "--security ALD.DE\n" in result.output) == (1, True)


def test_replaced_holdings_do_not_turn_pence_into_pounds(importer):
    importer.put("securities.csv", "security_id,currency,isin\nA.L,GBX,GB00ZZZ99991\n")
    importer("held.csv", "ISIN,Currency,Shares\nGB00ZZZ99991,GBP,1\n", *DAY, "--replace")
    assert (members(importer), importer.table("securities")["currency"]) == (["A.L"], ["GBX"])
