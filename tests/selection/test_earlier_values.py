"""The columns `earlier` and `times`. Reviews are on each month's last weekday, unless told."""

import datetime as dt

import pytest

from index_pipeline import RulebookError
from index_pipeline.engine.start import Start, calculate_from_start, select_from_start
from index_pipeline.pipeline.drafts.folder import DraftFolder
from index_pipeline.pipeline.drafts.stored_passes import StoredPasses
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.pipeline.run import load as load_inputs
from index_pipeline.pipeline.verify import verify_store
from index_pipeline.rulebooks.loader import load
from index_pipeline.store.store import Store
from tests.support.tiny_market import exactly

JAN, FEB, MAR, APR = "2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30"
XNYS = "calendar: XNYS\ninputs: {score: number, sector: text}\n"


@pytest.fixture
def market(market):
    return market.span("2023-12-29", APR)


def values(result, name, review):
    """What the record has of a column, by security."""
    rows = result.table("screens").query("review == @review")
    rows = rows[rows["rule"].str.startswith(f"{name} = ")]
    seen = rows["value"].astype(object).fillna(rows["value_text"])
    return dict(zip(rows["security_id"], seen, strict=True))


def scores(market, **by_month):
    """Each security's score from 15 December, 15 January and so on."""
    for name, monthly in by_month.items():
        market.stock(name)
        for month, score in zip(
            ["2023-12", *(f"2024-0{n}" for n in "1234")], monthly, strict=False
        ):
            market.classify(name, f"{month}-15", score=score, sector=f"S{score}")


def test_times_counts_this_review_and_those_before(market):
    traded = {"A": [1.4, 1.2, 1.1], "B": [3, 0.8, 0.9], "C": [0.1, 0.3, 0.25]}
    for name, millions in traded.items():
        market.stock(name)
        for day, amount in zip(["2023-12-29", "2024-01-30", "2024-02-29"], millions, strict=True):
            market.price(name, day, volume=amount * 1e4)
    market.rules("""
        calendar: XNYS
        reviews: {months: monthly, effective: {day: last session}}
        columns:
          liquid: {times: adtv_1m >= 1M, reviews: 3}
          traded: {times: adtv_1m >= 0.2M, reviews: 3}
        screens: {liquidity: {require: liquid >= 3, incumbents: traded >= 2}}
    """)
    result = market.run(end=MAR)  # the first review that has two before it in the data
    assert values(result, "liquid", "2024-03") == {"A": 3, "B": 1, "C": 0}
    assert values(result, "traded", "2024-03") == {"A": 3, "B": 3, "C": 2}
    assert (result.picks(MAR), result.warnings) == ({"A"}, {"no_incumbents"})


@pytest.mark.parametrize(
    ("back", "expected"),
    [("reviews: 1", 4), ("reviews: 2", 2), ("reviews: 1, kind: full", 2), ("months: 2", 3)],
)
def test_earlier_counts_reviews_of_any_kind_or_of_one_or_month_ends(market, back, expected):
    scores(market, A=[1, 2, 3, 4, 5])
    market.rules(f"""{XNYS}
reviews: {{effective: {{day: last session}}, full: {{months: [1, 4]}}, light: {{months: [3]}}}}
columns: {{x: {{earlier: score, {back}}}, y: {{earlier: sector, {back}}}}}
    """)
    result = market.run(start=APR)
    assert values(result, "x", "2024-04") == {"A": expected}
    assert values(result, "y", "2024-04") == {"A": f"S{expected}"}


def test_one_that_was_not_listed_has_a_blank_and_met_no_condition(market):
    market.stock("OLD", score=1, sector="")
    market.stock("NEW", score=1, listing_date="2024-02-15")
    market.rules(
        f"{XNYS}columns: {{x: {{earlier: price, months: 1}}, n: {{times: not reit, months: 2}}}}"
    )
    result = market.run(start=FEB, end=FEB)
    assert values(result, "x", "2024-02") == {"OLD": 100}
    assert values(result, "n", "2024-02") == {"OLD": 2, "NEW": 1}


def test_days_before_the_data_are_told(market):
    scores(market, A=[1])
    market.rules(f"{XNYS}columns: {{x: {{earlier: price, reviews: 2}}}}")
    assert market.run(start=JAN, end=JAN).warnings == {"short_history"}


def test_a_rate_that_was_lacking_then_stops_the_review(market):
    market.stock("A")
    market.stock("B", currency="EUR")
    market.fx("EUR", 1.1, since="2024-01-15")
    market.rules("columns: {n: {times: market_cap > 0, reviews: 2}}")
    assert market.errors(start=JAN, end=JAN) == ["no_rate"]


BUFFERED = f"""{XNYS}
columns:
  place: {{rank: score}}
  was_member: {{earlier: incumbent, %s}}
  place_then: {{earlier: place, %s}}
  size: {{first_of: [place_then, 9]}}
screens: {{good: {{require: score >= 5, incumbents: score >= 3}}}}
weighting: {{by: size}}
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("back", ["reviews: 1", "months: 1"])
def test_earlier_values_go_by_the_members_of_their_day(market, back):
    """B stays in February only as a member. In December there were none, so C failed."""
    scores(market, A=[6, 6, 6, 6], B=[7, 7, 3, 3], C=[4, 5, 4, 4])
    market.rules(BUFFERED % (back, back))
    result = market.run(start=JAN, end=MAR)
    assert values(result, "place_then", "2024-01") == {"A": 2, "B": 1}
    assert values(result, "was_member", "2024-02") == dict.fromkeys("ABC", "no")
    assert values(result, "was_member", "2024-03") == dict.fromkeys("ABC", "yes")
    assert result.weights(MAR) == exactly({"A": 1 / 6, "B": 3 / 6, "C": 2 / 6})
    for day in (JAN, "2024-02-15", FEB, MAR):
        daily = market.run(start=JAN, end=day, store="daily")
    assert daily.weights(MAR) == result.weights(MAR)


@pytest.mark.exhaustive
def test_the_weights_pass_has_the_past_in_a_step_of_its_own(market):
    scores(market, A=[6, 6, 6, 6], B=[7, 7, 3, 3], C=[4, 5, 4, 4])
    market.rules(BUFFERED % ("months: 1", "months: 1"))
    store = Store(market.store)
    [requested] = requested_indices(market.write(), store.head(), ["plain"])
    inputs, _ = load_inputs(market.data, store, [requested])
    start, end = Start.asked(dt.date.fromisoformat(JAN)), dt.date.fromisoformat(MAR)

    def stored_passes():
        return StoredPasses(DraftFolder(store, "plain"), "a run", lambda _: None)

    select_from_start(requested.rulebook, inputs.market, start, end, passes=stored_passes())
    done = calculate_from_start(
        requested.rulebook, inputs.market, start, end, passes=stored_passes()
    )
    assert done.tables()["weights"]["weight"].to_pylist()[-3:] == exactly([1 / 6, 3 / 6, 2 / 6])


@pytest.mark.exhaustive
@pytest.mark.parametrize("back", ["reviews: 1", "months: 1"])
def test_held_weights_are_those_that_made_the_earlier_close(market, back):
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-15", 150)
    market.rules(f"calendar: XNYS\ncolumns: {{x: {{earlier: held_weight, {back}}}}}")
    market.run(start=JAN, end="2024-03-01")
    result = market.run(end=MAR)
    assert values(result, "x", "2024-01") == {"A": 0, "B": 0}
    assert values(result, "x", "2024-03") == exactly({"A": 0.6, "B": 0.4})


@pytest.mark.exhaustive
def test_a_review_can_be_held_on_a_condition_of_two_month_ends(market):
    scores(market, A=[9, 9, 1, 1, 1], B=[9, 9, 9, 9, 9])
    market.rules(f"""{XNYS}
reviews:
  effective: {{day: last session}}
  full: {{months: [1]}}
  fast: {{months: [2, 3, 4], when: weak == 2, members: drop}}
columns: {{place: {{rank: score}}, weak: {{times: place > 1, months: 2}}}}
picks: {{sound: {{require: weak < 2}}}}
    """)
    result = market.run(start=JAN)
    assert ([days[-1] for days in result.dates], result.picks(MAR)) == ([JAN, MAR], {"B"})


@pytest.mark.exhaustive
def test_an_amendment_can_read_members_from_before_it_was_written(market):
    scores(market, A=[6, 6, 6, 6], B=[7, 7, 3, 3])
    rules = f"{XNYS}screens: {{good: {{require: score >= 5, incumbents: score >= 3}}}}\n"
    market.rules(rules)
    market.run(start=JAN, end="2024-03-15")
    columns = "columns: {n: {times: incumbent, months: 3}}"
    market.rules(f"{rules}amendments: [{{from: 2024-03-20, {columns}}}]")
    assert values(market.run(end=MAR), "n", "2024-03") == {"A": 2, "B": 2}
    assert not verify_store(Store(market.store)).faults


@pytest.mark.exhaustive
def test_a_review_that_was_not_held_does_not_count(market):
    scores(market, A=[1, 2, 3, 4, 5])
    market.rules(f"""{XNYS}
reviews:
  effective: {{day: last session}}
  full: {{months: [1, 4]}}
  check: {{months: [2, 3], when: score == 3}}
columns: {{x: {{earlier: score, reviews: 1}}}}
screens: {{rising: {{require: {{any: [x is blank, x <= 3]}}}}}}
    """)
    assert values(market.run(start=JAN), "x", "2024-04") == {"A": 3}


@pytest.mark.exhaustive
def test_an_earlier_value_of_an_earlier_value(market):
    scores(market, A=[1, 2, 3, 4])
    market.rules(
        f"{XNYS}columns: {{x: {{earlier: score, months: 1}}, n: {{times: score > x, reviews: 3}}}}"
    )
    result = market.run(end=MAR)
    assert (values(result, "n", "2024-03"), len(result.dates)) == ({"A": 3}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("columns: {x: {earlier: price}}", "exactly one of reviews, months"),
        ("columns: {x: {earlier: x, reviews: 1}}", "define 'x' above it"),
        ("columns: {x: {earlier: price, months: 1, kind: full}}", "goes with 'reviews'"),
        ("columns: {x: {earlier: price, reviews: 1, kind: full}}", "no review is named 'full'"),
        ("columns: {m: {member_of: other}, x: {times: m, months: 2}}", "not known for earlier"),
        ("columns: {x: {log: price, reviews: 1}}", "goes with earlier, times"),
        ("columns: {x: {times: reit, months: 2}}\nbetween_reviews: {follow: x > 1}", "followed"),
    ],
)
def test_refusals(market, text, message):
    market.rules(text)
    with pytest.raises(RulebookError, match=message):
        load("plain", market.write())
