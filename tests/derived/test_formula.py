"""The formula of derived indices, on numbers that can be worked by hand."""

import math
import random

import pytest

from index_pipeline.engine.derived.volatility import risk_from
from index_pipeline.rulebooks.derived import TargetVolatility
from tests.derived.levels_only import FRIDAY, MONDAY, TUESDAY, WEDNESDAY
from tests.support.tiny_market import exactly, sessions


def to_four_decimals(expected):
    return pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("rules", "base", "expected"),
    [
        ("{of: {up: 200%}, cash: {rate: rate}}", 1000, 1039.5833),
        ("{of: {up: -100%}, cash: {rate: rate}}", 1000, 980.8333),
        ("{of: {up: 100%}, fee: {rate: 5%}}", 800, 815.6712),
        ("{of: {up: 100%}, fee: {points: 50}}", 800, 815.5890),
        ("{of: {up: 1}, fee: {rate: 5%, compounded: true}}", 800, 800 * 1.02 * 0.95 ** (3 / 365)),
        ("{of: {up: 200%}}", 1000, 1040),
        ("{of: {up: 1}, cash: {rate: rate, funded: false}}", 1000, 1020 - 50 * 3 / 360),
        ("{of: {up: 2}, cash: {rate: rate, spread: -6%, basis: 365}}", 1000, 1040 + 10 * 3 / 365),
        ("{of: {up: 50%}, cash: {spread: 2%}}", 1000, 1010 + 500 * 0.02 * 3 / 360),
        ("{of: {up: 2}, cash: {rate: rate}, prices: {level_decimals: 2}}", 1000, 1039.58),
    ],
)
def test_a_rise_of_two_percent_over_a_weekend(folder, rules, base, expected):
    folder.series("up", [100, 102])
    folder.series("rate", [0.05, 0.09])
    folder.rules(rules, base=base)
    assert folder.run().series() == {FRIDAY: base, MONDAY: to_four_decimals(expected)}
    day = folder.explain(MONDAY)
    parts = ("parent", "cash", "fee", "floor", "restatement", "rounding")
    assert sum(day[f"{part}_points"] for part in parts) == to_four_decimals(expected - base)


def test_a_parent_is_converted_at_each_days_rate_even_when_it_is_carried(folder):
    folder.series("up", [100, 102, None, 102])
    folder.fx("EUR", {FRIDAY: 1.25, MONDAY: 1.20, TUESDAY: 1.00, WEDNESDAY: 1.25})
    folder.rules("{currency: EUR, of: {up: 100%}, of_currency: USD}")
    folder.run()
    assert folder.levels() == exactly([1000, 1062.5, 1020 * 1.25, 1020])


@pytest.mark.parametrize(
    ("reviews", "second_level", "exposure"),
    [
        ("reviews: {months: [6], effective: {day: third friday}}", 1126.0, 0.622642),
        ("reviews: {months: [3], effective: {day: first monday}}", 1123.6, 0.6),
        ("", 1123.6, 0.6),
    ],
)
def test_exposures_drift_until_they_are_reset(folder, reviews, second_level, exposure):
    folder.series("stocks", [100, 110, 121])
    folder.series("bonds", [50, 50, 50])
    folder.rules("of: {stocks: 60%, bonds: 40%}\n" + reviews)
    folder.run()
    assert folder.levels() == exactly([1000, 1060, second_level])
    exposures = [row["next_exposure"] for row in folder.explain(MONDAY)["contributions"]]
    assert exposures == pytest.approx([exposure, 1 - exposure], abs=5e-7)


@pytest.mark.parametrize(("funded", "expected"), [("true", 1010.5005), ("false", 1010.0838)])
def test_target_volatility(folder, funded, expected):
    # Sixty log returns of ±1% make both variances 0.0001. The parent falls 3% on Wednesday, and
    # with a lag of 2 that sets the exposure at Friday's close.
    days = sessions("weekdays", "2023-11-01", MONDAY)[-65:]
    calm = [100 * math.exp(0.01 * (number % 2)) for number in range(61)]
    folder.series("up", dict(zip(days, [*calm, 97, 97, 97, 97 * 1.02], strict=True)))
    folder.series("rate", {FRIDAY: 0.05})
    rules = "of: {up: 100%}\nexposure: {target: 10%, most: 150%, decays: [0.94, 0.97], lag: 2}\n"
    folder.rules(rules + f"cash: {{rate: rate, funded: {funded}}}", base_date=FRIDAY)
    assert folder.run().level(MONDAY) == to_four_decimals(expected)
    assert folder.explain(MONDAY)["contributions"][0]["exposure"] == pytest.approx(
        0.514918, abs=5e-7
    )


def test_the_variances_after_a_fall_of_three_percent():
    risk = risk_from(TargetVolatility(target=0.1), [0.01] * 60 + [math.log(0.97)])
    assert risk.variances == pytest.approx([0.00014967, 0.00012483], abs=5e-9)
    assert risk.volatilities[-1] == pytest.approx(0.194206, abs=5e-7)
    # In the seed the newest return weighs most: 1 of the sum of 0.5^0 to 0.5^59, which is 2.
    seeded = risk_from(TargetVolatility(target=0.1, decays=[0.5]), [0.0] * 59 + [0.02])
    assert seeded.variances == exactly([0.02**2 / 2])


def test_a_calm_parent_gets_the_most_exposure_and_the_seed_must_come_first(folder):
    folder.series("up", [100] * 63 + [101], first="2023-12-06")
    folder.rules("{of: {up: 100%}, exposure: {target: 10%, most: 150%}}", base_date="2024-02-29")
    [error] = folder.errors()
    assert f"first exposure on {FRIDAY}" in error.message
    folder.rules("{of: {up: 100%}, exposure: {target: 10%, most: 150%}}")
    assert folder.run().series() == {FRIDAY: 1000, MONDAY: exactly(1015)}


def test_the_lag_counts_calculation_days_and_takes_the_latest_fixing(folder):
    folder.series("flat", [100, 100, 100], first=MONDAY)
    folder.series("rate", {"2024-02-29": 0.036, MONDAY: -0.018, TUESDAY: 0.5})
    folder.rules("{of: {flat: 0%}, cash: {rate: rate, lag: 2}}")
    folder.run()
    assert folder.levels() == exactly([1000, 1000.1, 1000.1 * 0.99995])


def test_an_amendment_changes_the_fee_from_its_day(folder):
    folder.series("flat", [100, 100, 100], first=MONDAY)
    folder.rules(f"{{of: {{flat: 1}}, amendments: [{{from: {WEDNESDAY}, fee: {{points: 365}}}}]}}")
    folder.run()
    assert folder.levels() == exactly([1000, 1000, 999])


def test_a_level_at_zero_stays_there_and_so_does_its_part_in_a_child(folder):
    folder.series("up", [100, 140, 100, 110])
    folder.rules("{of: {up: -300%}, fee: {points: 10}}", index="short")
    folder.rules("of: {short.gross: 10%, up: 90%}")
    assert "level_at_zero" in folder.run().warnings
    assert folder.levels("short") == [1000, 0, 0, 0]
    monday = 1000 * (1 - 0.1 + 0.9 * 0.4)
    assert folder.levels()[:3] == exactly([1000, monday, monday * (1 + 0.9 * (100 / 140 - 1))])
    folder.verify()


@pytest.mark.parametrize(
    "rules",
    [
        "{of: {a: 1}, exposure: {target: 10%, most: 2}, cash: {rate: rate}, fee: {points: 20}}",
        "{of: {a: 130%, b: -30%}, reviews: {months: monthly, effective: {day: first friday}},"
        " cash: {rate: rate, lag: 2}, of_currency: {b: EUR}, prices: {level_decimals: 2}}",
    ],
)
@pytest.mark.exhaustive
def test_day_by_day_equals_one_run(folder, rules):
    dice, days = random.Random(5), sessions("weekdays", "2023-11-01", WEDNESDAY)
    for name in ("a", "b"):
        folder.series(name, {day: dice.uniform(98, 102) for day in days if day != "2024-02-29"})
    folder.series("rate", {day: dice.uniform(-0.01, 0.05) for day in days})
    folder.fx("EUR", {day: dice.uniform(1.1, 1.2) for day in days})
    folder.rules(rules)
    whole = folder.run(store="whole")
    for day in days[-6:]:
        pieces = folder.run(end=day)
    for table in ("levels", "exposures", "accruals"):
        assert pieces.table(table).equals(whole.table(table))
    folder.verify()
