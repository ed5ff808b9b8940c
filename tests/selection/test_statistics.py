"""Arithmetic and columns across securities, on six securities that can be checked on paper."""

import math

import pytest
import yaml

from index_pipeline import RulebookError
from index_pipeline.rulebooks.describe import sections
from index_pipeline.rulebooks.loader import load
from tests.support.commands import command
from tests.support.tiny_market import Market, exactly

JANUARY, FEBRUARY = "2024-01-31", "2024-02-29"
INPUTS = "inputs: {turnover: number, momentum: number, sector: text}\n"
SIX = {  # market cap in millions, turnover, momentum, sector
    "A": (40, 5, 0.3, "x"),
    "B": (25, 9, -0.1, "y"),
    "C": (15, 7, 0.1, "x"),
    "D": (10, 1, 0.5, "y"),
    "E": (6, 7, -0.2, "x"),
    "F": (4, 2, 0, None),
}
SCORE = """
columns:
  z: {zscore: momentum}
  clipped: {clip: [z, -3, 3]}
  above: {sum: [1, clipped]}
  one_less: {sum: {1: 1, clipped: -1}}
  below: {ratio: [1, one_less]}
  score: {if: clipped > 0, then: above, else: below}
  size: {product: [score, market_cap]}
"""
EARLY_SELECTION = """
reviews:
  months: monthly
  selection: {from: effective, sessions_before: 2}
  effective: {day: last session}
"""


@pytest.fixture
def six(market: Market) -> Market:
    for name, (cap, turnover, momentum, sector) in SIX.items():
        issuer = "AB" if name in "BC" else name
        columns = {"turnover": turnover, "momentum": momentum, "sector": sector}
        market.stock(name, shares=cap * 10_000, issuer_id=issuer, **columns)
    return market


def values_of(market, text, column="x"):
    """What a rule saw of a column, for A to F. None stands for a blank."""
    document = yaml.safe_load(INPUTS + text)
    document["picks"] = {"seen": {"by": column}}
    market.rules(yaml.safe_dump(document, sort_keys=False))
    rows = market.run().table("screens").query("step == 'seen'").dropna(subset="value")
    seen = dict(zip(rows["security_id"], rows["value"], strict=True))
    return [seen.get(name) for name in SIX]


def percent(*values):
    return [value and value / 100 for value in values]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("{cumulative: market_cap, by: market_cap, at: before}", percent(0, 40, 65, 80, 90, 96)),
        ("{cumulative: market_cap, at: middle}", percent(20, 52.5, 72.5, 85, 93, 98)),
        ("{cumulative: market_cap, at: after}", percent(40, 65, 80, 90, 96, 100)),
        # B, then C before E for its id, then A, F and D.
        ("{cumulative: market_cap, by: turnover}", percent(86, 25, 40, 100, 46, 90)),
        ("{rank: turnover}", [4, 1, 2, 6, 2, 5]),
        ("{rank: [turnover, market_cap ascending]}", [4, 1, 3, 6, 2, 5]),
        ("{percentile: turnover}", [4 / 6, 1 / 6, 2 / 6, 1, 2 / 6, 5 / 6]),
        ("{count: true}", [6] * 6),
        ("{count: sector}", [5, 5, 5, 5, 5, None]),
        ("{count, per: sector}", [3, 2, 3, 2, 3, None]),
        ("{total: turnover}", [31] * 6),
        ("{share: market_cap, per: sector}", [40 / 61, 25 / 35, 15 / 61, 10 / 35, 6 / 61, None]),
        ("{value: turnover, at_rank: 2, by: market_cap}", [9] * 6),
        ("{value: turnover, at_rank: 9, by: market_cap}", [2] * 6),
        ("{zscore: price}", [0] * 6),
        ("{rank: market_cap, among: turnover > 4}", [1, 2, 3, None, 4, None]),
        # B and C are one company of 40, which ties with A.
        ("{rank: market_cap, level: issuer_id}", [1, 1, 1, 3, 4, 5]),
        ("{rank: company_market_cap, level: issuer_id}", [1, 1, 1, 3, 4, 5]),
        ("{cumulative: market_cap, level: issuer_id}", percent(40, 80, 80, 90, 96, 100)),
        ("{count: true, level: issuer_id}", [5] * 6),
        ("{min: [turnover, 6]}", [5, 6, 6, 1, 6, 2]),
        ("{max: [momentum, 10%, 0]}", [0.3, 0.1, 0.1, 0.5, 0.1, 0.1]),
        ("{clip: [turnover, 2, 7]}", [5, 7, 7, 2, 7, 2]),
        ("{ratio: [3, momentum]}", [10, -30, 30, 6, -15, None]),
        ("{if: turnover > 6, then: 1, else: momentum}", [0.3, 1, 1, 0.5, 1, 0]),
    ],
)
def test_formula(six, formula, expected):
    expected = [value if value is None else exactly(value) for value in expected]
    assert values_of(six, f"columns: {{x: {formula}}}") == expected


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("z", [0.8402, -0.8402, 0, 1.6803, -1.2603, -0.4201]),
        ("score", [1.8402, 0.5434, 1, 2.6803, 0.4424, 0.7042]),
    ],
)
def test_a_momentum_score(six, column, expected):
    assert values_of(six, SCORE, column) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("at", "limit", "picks"), [("before", "85%", "ABCD"), ("middle", "60%", "AB")]
)
def test_coverage(six, at, limit, picks):
    six.rules(f"""
        columns: {{covered: {{cumulative: market_cap, by: market_cap, at: {at}}}}}
        screens: {{large: {{require: covered < {limit}}}}}
    """)
    assert six.run().picks() == set(picks)


def test_sum_of_ranks(six):
    columns = "columns: {a: {rank: market_cap}, b: {rank: turnover}, x: {sum: [a, b]}}\n"
    six.rules(INPUTS + columns + "picks: {best: {by: [x ascending, market_cap]}}")
    rows = six.run().table("screens").query("step == 'best'").sort_values("rank")
    assert list(rows["security_id"]) == list("BACEDF")
    assert list(rows["value"]) == [3, 5, 5, 7, 10, 11]


@pytest.mark.parametrize(
    ("scope", "expected"),
    [
        ("", [None, 1, None, 2, 3, 4]),
        (", after: first", [None, 1, None, 3, 4, 5]),  # C counts, and is then put out
        (", among: turnover < 9", [None, None, None, 3, 4, 5]),  # A and C count
        (", among: turnover < 9, after: first", [None, None, None, 2, 3, 4]),
    ],
)
def test_who_counts(six, scope, expected):
    screens = "screens: {first: {require: name != A}, second: {require: name != C}}\n"
    assert values_of(six, f"{screens}columns: {{x: {{rank: market_cap{scope}}}}}") == expected


@pytest.mark.exhaustive
def test_statistics_keep_their_value_for_a_fixing_in_a_later_run(six):
    six.span("2024-01-25", "2024-02-02")
    six.stock("EXCLUDED", momentum=9)
    six.decide("EXCLUDED", "2024-01-25", "exclude")
    picks = "picks: {best: {by: score, count: 2}}\nweighting: {by: size}"
    six.rules(INPUTS + SCORE + EARLY_SELECTION + picks)
    at_once = six.run(store="at once")
    # The scores are those among all six, and not among the two picks.
    assert at_once.weights() == pytest.approx({"A": 0.733061, "D": 0.266939}, abs=5e-7)

    six.span("2024-01-25", "2024-03-01")
    six.action("E", "2024-02-28", "delisting")  # after February's selection
    six.price("D", "2024-02-28", 120)  # the market cap is that of the fixing day
    for day in ("02-02", "02-27", "02-28", "02-29", "03-01"):
        stepwise = six.run(end=f"2024-{day}")
    deviation = math.sqrt(0.34 / 6)
    a, d = 40 * (1 + 0.2 / deviation), 12 * (1 + 0.4 / deviation)
    assert stepwise.weights(FEBRUARY) == exactly({"A": a / (a + d), "D": d / (a + d)})
    assert stepwise.levels.equals(six.run(store="one run").levels)
    command("verify", "--store", six.store)


def test_explain_shows_what_was_worked_out(six):
    six.rules(INPUTS + SCORE + "weighting: {by: size}")
    six.run()
    where = ["--store", six.store, "--index", "plain", "--date", "2024-02-01"]
    said = command("explain", *where, "--security", "D").stdout
    [line] = [line for line in said.splitlines() if "z = the z-score of momentum" in line]
    assert "1.680336" in line
    command("report", "--store", six.store, "--out", six.folder / "report")


@pytest.mark.parametrize(
    ("picks", "expected"),
    [
        ("{p: {by: market_cap, count: 3, level: issuer_id}}", "ABCD"),
        ("{p: {by: market_cap ascending, count: 4, level: issuer_id}}", "FEDA"),  # A wins the tie
        ("{p: {by: turnover, count: 1, level: issuer_id}}", "BC"),
        ("{p: {by: company_market_cap, count: 1, level: issuer_id}}", "A"),  # not counted twice
        ("{one: {where: name == C}, p: {by: turnover, fill_to: 2, level: issuer_id}}", "BCE"),
        ("{p: {by: turnover, count: 2, level: issuer_id, where: turnover > 99}, q: {}}", "ABCDEF"),
    ],
)
def test_a_pick_with_a_level_counts_companies(six, picks, expected):
    six.rules(f"{INPUTS}picks: {picks}")
    assert six.run().picks() == set(expected)


@pytest.mark.parametrize(("enter", "picks"), [(0, "AB"), (1, "AF")])
def test_with_enter_0_incumbents_go_first(six, enter, picks):
    six.span("2024-01-29", FEBRUARY)
    six.report("F", "2024-02-05", 9e6)
    six.rules(f"picks: {{p: {{by: market_cap, count: 2, buffer: {{enter: {enter}, stay: 3}}}}}}")
    assert six.run().picks(FEBRUARY) == set(picks)


def with_yen(market):
    market.stock("ALDER", 100, shares=1e6, earnings=8e6)
    market.stock("BIRCH", 15_000, shares=1e6, currency="JPY", earnings=300e6)


@pytest.mark.parametrize(
    "text",
    [
        "inputs: {earnings: amount}\ncolumns: {yield: {ratio: [earnings, market_cap]}}",
        "inputs: {earnings: number}\n"
        "columns: {usd: {product: [earnings, fx]}, yield: {ratio: [usd, market_cap]}}",
    ],
)
def test_amounts_in_the_quote_currency(market, text):
    with_yen(market)
    market.fx("JPY", 1 / 150)
    market.rules(text + "\nweighting: {by: yield}")
    assert market.run().weights() == exactly({"ALDER": 0.08 / 0.1, "BIRCH": 0.02 / 0.1})


@pytest.mark.parametrize(("other", "errors"), [("JPY", []), ("EUR", ["no_rate"])])
def test_an_amount_without_a_rate_stops_the_run_unless_it_is_out_anyway(market, other, errors):
    with_yen(market)
    market.rules(f"""
        inputs: {{earnings: amount}}
        screens: {{earns: {{require: earnings > 0}}, quoted: {{require: currency != {other}}}}}
    """)
    assert market.errors() == errors


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("columns: {x: {rank: price, total: price}}", "exactly one of"),
        ("columns: {x: {rank: price, at: before}}", "'at' goes with cumulative"),
        ("columns: {x: {sum: [price, 1], per: exchange}}", "'per' goes with"),
        ("columns: {x: {value: price}}", "needs 'at_rank'"),
        ("columns: {x: {clip: [price, 3, -3]}}", "the least, then the most"),
        ("columns: {x: {first_of: [name, 0]}}", "of one kind"),
        ("columns: {x: {rank: y}, y: {total: price}}", "define 'y' above"),
        ("columns: {x: {rank: price, after: sise}}\nscreens: {size: {require: reit}}", "'size'?"),
        ("columns: {x: {rank: price, after: s}}\nscreens: {s: {require: x < 3}}", "only after"),
        ("columns: {x: {rank: listing_date, level: issuer_id}}", "is a date"),
        (
            "columns: {x: {product: [company_market_cap, free_float]}}\n"
            "picks: {p: {by: x, level: issuer_id}}",
            "mixes values",
        ),
        (
            "columns: {x: {share: price, level: issuer_id}}\nweighting: {by: x, level: issuer_id}",
            "already has the company's",
        ),
        ("columns: {x: {rank: price}}\nbetween_reviews: {follow: x < 3}", "only on selection days"),
    ],
)
def test_refusals(market, text, advice):
    market.rules(text)
    with pytest.raises(RulebookError, match=advice):
        load("plain", market.write())


def test_a_statistic_is_put_in_words_with_who_counts(market):
    market.rules("""
        columns: {x: {cumulative: market_cap, at: before, level: issuer_id, per: exchange}}
        screens: {first: {require: price > 1}, second: {require: x < 85%}}
    """)
    assert sections(load("plain", market.write()))["Derived columns"] == [
        "x = the share of the total market_cap before it, by highest market_cap, with the "
        "listings of each issuer_id added up, for each exchange, among those still in after first"
    ]


def test_the_weighting_counts_an_incumbent_that_passed_and_was_not_picked(market):
    market.span("2024-01-29", "2024-03-01").rules("""
        columns: {share_of_all: {share: price}, size: {sum: {share_of_all: 1, 1: 1}}}
        screens: {s: {require: price >= 100, incumbents: price >= 50}}
        picks: {top: {by: price, count: 2}}
        weighting: {by: size}
        checks: {warn_only: [large_move]}
    """)
    market.stocks(A=300, B=200, C=90)
    market.price("B", "2024-02-10", 60)
    market.price("C", "2024-02-10", 140)
    # Of 300 + 60 + 140, A has 0.6 and C 0.28.
    assert market.run().weights("2024-02-29") == exactly({"A": 1.6 / 2.88, "C": 1.28 / 2.88})
