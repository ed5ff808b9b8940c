"""What holds for the level of any market. Seeded, so a failure can be repeated."""

import random
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from tests.support.tiny_market import Market, exactly, sessions

LAST = "2024-04-30"
DAYS = sessions("XNYS", "2024-01-22", LAST)
PROVIDERS = ["ise_cloud", "solactive_cloud", "indxx_cloud"]
RULES = """
reviews:
  months: monthly
  selection: {day: first friday}
  fixing: {day: second friday}
  effective: {day: third friday}
screens: {traded: {require: adtv_1m > 0}}
picks: {top: {by: market_cap, count: 9, buffer: {enter: 7, stay: 11}}}
weighting: {by: market_cap, cap: 20%}
"""
NAMES = [f"S{number:02}" for number in range(14)]


def listed(folder: Path, provider: str, dice: random.Random) -> tuple[Market, dict[str, float]]:
    market = Market(folder, "2023-12-01", LAST)
    market.borrow(provider, "actions", text=RULES)
    market.fx("EUR", 1.1)
    prices = {name: dice.uniform(50, 200) for name in NAMES}
    for name, price in prices.items():
        market.stock(name, price, currency=dice.choice(["USD", "EUR"]))
    return market, prices


def eventful(folder: Path, provider: str, seed: int, noise: float, until: str = LAST) -> Market:
    """Every day has actions at their theoretical prices. Nothing is dated after `until`."""
    dice = random.Random(seed)
    market, prices = listed(folder, provider, dice)
    market.last = until
    for number, day in enumerate(day for day in DAYS if day <= until):
        name, other = dice.sample(sorted(prices), 2)
        price, ratio = prices[name], dice.uniform(0.05, 0.3)
        kinds = ["dividend", "special_dividend", "spin_off", "rights", "split"]
        for kind in (kind for kind in kinds if dice.random() < 0.4):
            terms = {"ratio": ratio, "amount": price * dice.uniform(0.01, 0.2)}
            if kind == "spin_off":
                child = f"CHILD{number}"
                currency = next(r for r in market.tables["securities"] if r["security_id"] == name)
                market.stock(
                    child, terms["amount"], listing_date=day, currency=currency["currency"]
                )
                price -= ratio * terms["amount"]
                terms |= {"other": child} | dice.choice([{}, {"amount": None}])
            elif kind == "rights":
                price = (price + ratio * terms["amount"]) / (1 + ratio)
            elif kind == "split":
                terms, price = {"ratio": 2}, price / 2
            else:
                price -= terms["amount"]
            market.action(name, day, kind, **terms)
        prices[name] = price
        if number % 18 == 9:
            gone, heir = other, name
            match number // 18:
                case 0:
                    market.action(gone, day, "merger", ratio=ratio, other=heir)
                case 1:
                    market.action(gone, day, "acquisition", amount=prices[gone])
                case 2:
                    market.decide(gone, day, "replace", heir)
                case _:
                    market.action(gone, day, "delisting")
            del prices[gone]
        elif number % 5 == 0:
            market.report(other, day, dice.uniform(5e6, 20e6))
        for each in prices:
            prices[each] *= 1 + dice.gauss(0, noise)
            market.price(each, day, prices[each])
        market.fx("EUR", 1.1 * (1 + dice.gauss(0, noise)), day)
    return market


@pytest.mark.parametrize("provider", PROVIDERS)
def test_actions_at_theoretical_prices_and_reviews_never_move_the_level(
    tmp_path: Path, provider: str
) -> None:
    result = eventful(tmp_path, provider, PROVIDERS.index(provider), noise=0).run()
    assert len(result.dates) == 4
    assert len(set(result.series("gross", "divisor").values())) > 4
    assert result.series("gross") == exactly(dict.fromkeys(result.series("gross"), 100))


@pytest.mark.parametrize("provider", PROVIDERS[:2])
def test_gross_is_above_net_is_above_price(tmp_path: Path, provider: str) -> None:
    dice = random.Random(provider)
    market, prices = listed(tmp_path, provider, dice)
    for day in DAYS:
        payer = dice.choice(NAMES)
        market.action(payer, day, "dividend", amount=prices[payer] * dice.uniform(0, 0.05))
        for name in NAMES:
            prices[name] *= 1 + dice.gauss(0, 0.02)
            market.price(name, day, prices[name])
    levels = market.run().levels.pivot(index="date", columns="variant", values="level")

    assert (levels["gross"] >= levels["net"]).all()
    assert (levels["net"] >= levels["price"]).all()
    assert levels["gross"].iloc[-1] > levels["net"].iloc[-1] > levels["price"].iloc[-1]


@pytest.mark.parametrize(
    ("provider", "day"),
    list(zip(PROVIDERS, ["2024-02-02", "2024-03-13", "2024-03-15"], strict=True)),
)
@pytest.mark.exhaustive
def test_later_data_never_change_a_day_and_daily_runs_equal_one_run(
    tmp_path: Path, provider: str, day: str
) -> None:
    whole = eventful(tmp_path / "whole", provider, 7, 0.02)
    for rows in whole.tables.values():  # nor does the order of the rows matter
        random.Random(1).shuffle(rows)
    expected = whole.run()

    early = eventful(tmp_path / "daily", provider, 7, 0.02, until=day).run()
    assert_frame_equal(early.levels, expected.levels.query("date <= @day"), check_exact=True)
    assert_frame_equal(early.reviews, expected.reviews.query("effective_date <= @day"))

    resumed = eventful(tmp_path / "daily", provider, 7, 0.02).run()
    assert_frame_equal(resumed.levels, expected.levels, check_exact=True)
    assert_frame_equal(resumed.reviews, expected.reviews, check_exact=True)
