"""What a `level` may add up over a company's listings, and chains of columns."""

import pytest

from index_pipeline import RulebookError
from index_pipeline.rulebooks.loader import from_document, load

COLUMNS = """
inputs: {dps: amount, eps: per_share, sales: amount, score: number}
columns:
  gain: {return: {sessions: 1}}
  risk: {volatility: {sessions: 5}}
  place: {rank: market_cap}
  yield: {ratio: [dps, price]}
  margin: {ratio: [sales, market_cap]}
  blend: {sum: [place, score]}
  doubled: {product: [gain, 2]}
  root: {power: [market_cap, 0.5]}
  tilted: {product: [market_cap, gain]}
  calm_size: {ratio: [market_cap, risk]}
  millions: {ratio: [sales, 1M]}
  part: {share: market_cap}
  company_sales: {total: sales, per: issuer_id}
  company_place: {rank: market_cap, level: issuer_id}
"""
USES = {
    "picks.best": "picks: {best: {by: %s, count: 1, level: issuer_id}}",
    "columns.z": "  z: {zscore: %s, level: issuer_id}",
    "weighting": "weighting: {by: %s, level: issuer_id}",
}


def loaded(market, text):
    market.rules(text)
    return load("plain", market.write())


@pytest.mark.parametrize(
    "name",
    ["gain", "risk", "place", "yield", "margin", "blend", "doubled", "root", "eps", "free_float"],
)
def test_a_return_a_ratio_or_a_rank_is_not_added_up(market, name):
    for key, use in USES.items():
        with pytest.raises(RulebookError, match=f"{key}: 'level' adds up .* '{name}' is a return"):
            loaded(market, COLUMNS + use % name)


def test_sizes_and_a_companys_own_values_may_be(market):
    names = "[sales, adtv_3m, tilted, calm_size, millions, part, company_place, reit]"
    assert loaded(market, COLUMNS + USES["picks.best"] % names).latest_rules.picks["best"].level


def test_the_advice_gives_the_company_with_the_best_return(market):
    for name, close in {"A1": 106, "A2": 106, "B": 110}.items():
        market.stock(name, issuer_id=name[0])
        market.price(name, "2024-01-31", close)
    market.rules("""
        columns: {gain: {return: {sessions: 1}}}
        screens: {one: {one_per: issuer_id, by: market_cap}}
        picks: {best: {by: gain, count: 1, level: issuer_id}}
    """)
    assert market.run().picks() == {"B"}


def test_a_stored_rulebook_that_adds_up_returns_still_opens(market):
    picks = {"best": {"by": "gain", "count": 1, "level": "issuer_id"}}
    document = loaded(market, COLUMNS).document | {"picks": picks}
    assert from_document("plain", document, "the store").latest_rules.picks["best"].level


def chain(length):
    links = [f"c{n}: {{sum: [c{n - 1}, 1]}}" for n in range(2, length + 1)]
    columns = ", ".join(["c1: {sum: [price, 1]}", *links])
    return f"columns: {{{columns}}}\nweighting: {{by: c{length}}}"


@pytest.mark.exhaustive
def test_the_longest_chain_of_columns_is_worked_out(market):
    market.stocks(A=50, B=150)
    market.rules(chain(150))
    assert market.run().weights() == pytest.approx({"A": 200 / 500, "B": 300 / 500})


@pytest.mark.exhaustive
def test_a_longer_chain_is_refused(market):
    with pytest.raises(RulebookError, match=r"columns\.c151: it ends a chain of over 150 columns"):
        loaded(market, chain(1500))
