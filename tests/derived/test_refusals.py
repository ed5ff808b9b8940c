"""What a derived index refuses, stops for, or warns of."""

import pytest

import index_pipeline
from index_pipeline.rulebooks.loader import load
from tests.derived.levels_only import FRIDAY, MONDAY, TUESDAY, WEDNESDAY
from tests.support.tiny_market import exactly


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("of: up", "Give each parent with its exposure"),
        ("of: {}", "Give each parent with its exposure"),
        ("of: {up: 200}", "Did you mean 200%"),
        ("{of: {up: 1}, weighting: {by: equal}}", "Leave out weighting"),
        ("{of: {up: 1}, intraday: {start: '09:30', end: '16:00'}}", "Leave out intraday"),
        ("{of: {up: 1}, prices: {price_decimals: 2}}", "Leave out prices.price_decimals"),
        ("{of: {up: 1}, variants: {price: {base_value: 1}, net: {base_value: 1}}}", "has one"),
        ("{of: {up: 2}, exposure: {target: 10%}}", "one parent at 100%"),
        ("{of: {up: 1}, fee: {rate: 5}}", "Did you mean 5%"),
        ("{of: {up: 1}, cash: {rate: 5%}}", "fixed rate as 'spread'"),
        ("{of: {up: 1}, of_currency: {down: EUR}}", "not one of the parents"),
        ("{of: {up: 1}, of_currency: EURO}", "EURO"),
        ("{of: {up: 1}, amendments: [{from: 2024-03-05, of: {up: 2}}]}", "cannot be amended"),
        ("{holdings: given, fee: {rate: 5%}}", "only an index with 'of'"),
    ],
)
def test_a_rulebook_that_cannot_be_followed_is_refused(folder, rules, words):
    folder.rules(rules)
    with pytest.raises(index_pipeline.PipelineError, match=words):
        load("child", folder.data)


def test_extends_replaces_the_parents_whole(folder):
    folder.rules("of: {up: 200%}")
    (folder.data / "rulebooks" / "other.yaml").write_text("{extends: child, of: {down: 200%}}")
    assert load("other", folder.data).latest_rules.of == {"down": 2}


@pytest.mark.parametrize(
    ("rules", "levels", "code"),
    [
        ("of: {typo: 1}", [100, 101], "no_parent_level"),
        ("of: {up: 1}", [100, 0, 101], "no_parent_level"),
        ("of: {up: 1}", [100, 10100, 101], "parent_jump"),
        ("of: {child.gross: 1}", [100, 101], "bad_rulebook"),
        ("{of: {up: 1}, of_currency: EUR}", [100, 101], "no_rate"),
        ("{of: {up: 2}, cash: {rate: typo}}", [100, 101], "no_cash_rate"),
        ("{of: {up: 2}, cash: {rate: percent, lag: 2}}", [100, 101], "no_cash_rate"),
        ("{of: {up: 2}, cash: {rate: percent}}", [100, 101], "cash_rate_in_percent"),
    ],
)
def test_data_that_give_no_right_level_stop_the_index(folder, rules, levels, code):
    folder.series("up", levels)
    folder.series("percent", [5.3, 5.3])
    folder.rules(rules, base_date=FRIDAY)
    assert {error.code for error in folder.errors()} == {code}
    assert code in set(index_pipeline.check(folder.data, "child")["code"])
    assert folder.states() == {"child": "stopped"}


def test_an_inverted_fx_rate_stops_a_currency_variant(folder):
    folder.series("up", [100, 101])
    folder.fx("EUR", {FRIDAY: 1.25, MONDAY: 0.8})
    folder.rules("{currency: EUR, of: {up: 1}, of_currency: USD}")
    [error] = folder.errors()
    assert error.code == "rate_jump"
    folder.accept(error.name)
    assert folder.run().level(MONDAY) == exactly(1010 * 1.25 / 0.8)


def test_a_circle_stops_its_indices(folder):
    folder.series("up", [100, 101])
    folder.rules("of: {other.gross: 1}")
    folder.rules("of: {child.gross: 1}", index="other")
    assert "child of other of child" in " ".join(error.message for error in folder.errors())


def test_an_outside_parent_is_not_carried_past_its_end_until_that_is_accepted(folder):
    folder.series("early", [100, 110, 121])
    folder.series("late", [100, 100])
    folder.rules("of: {early: 50%, late: 50%}")
    [error] = folder.errors()
    assert (error.code, str(error.date)) == ("parent_late", TUESDAY)
    assert folder.levels() == exactly([1000, 1050])
    folder.accept(error.name)
    assert folder.run().level(TUESDAY) == exactly(1050 * 1.05)


def test_what_is_carried_for_long_warns(folder):
    folder.series("up", [100, None, None, None, 101])
    folder.series("rate", {FRIDAY: 0.05})
    folder.fx("EUR", {FRIDAY: 1.2})
    folder.rules("{of: {up: 2}, of_currency: EUR, cash: {rate: rate}}")
    assert folder.run().warnings == {"stale_parent", "stale_cash_rate", "stale_rate"}


def test_a_gap_to_the_official_level_warns_or_stops(folder):
    folder.series("up", [100, 101, 102])
    folder.series("child.gross", [1000, 1020, 1030])
    folder.rules("{of: {up: 2}, checks: {stop_on: [official_gap]}}")
    assert not folder.run(end=MONDAY).warnings
    assert [error.code for error in folder.errors()] == ["official_gap"]
    folder.rules("of: {up: 2}")
    assert folder.run().warnings == {"official_gap"}


def test_the_start_and_the_end(folder):
    folder.series("up", [100, 101, 102, 103])
    folder.rules(f"{{of: {{up: 1}}, end_date: {TUESDAY}}}", base_date="2020-01-02")
    assert list(folder.run().series()) == [FRIDAY, MONDAY, TUESDAY]
    chosen = folder.run(store="chosen", start=MONDAY, end=WEDNESDAY)
    assert chosen.series() == {MONDAY: 1000, TUESDAY: exactly(1000 * 102 / 101)}
    assert [error.code for error in folder.errors(start=MONDAY)] == ["refused"]


@pytest.mark.parametrize("rate", [0.75, -0.5])
def test_a_low_rate_in_percent_stops_the_index(folder, rate):
    folder.series("up", [100, 101])
    folder.series("overnight", [rate, rate])
    folder.rules("{of: {up: 2}, cash: {rate: overnight}}")
    assert [error.code for error in folder.errors()] == ["cash_rate_in_percent"]


def test_a_high_rate_needs_no_acceptance_in_a_currency_that_has_such_rates(folder):
    folder.series("up", [100, 101])
    folder.series("overnight", [0.45, 0.45])
    folder.rules("{of: {up: 2}, cash: {rate: overnight}, currency: TRY}")
    assert len(folder.run().series()) == 2


def test_a_parents_large_move_stops_the_index_only_if_it_is_far_from_its_usual_day(folder):
    folder.series("calm", [100, 101, 102, 101, 102, 103, 140])  # 104.0, mistyped
    folder.series("wild", [100, 110, 100, 110, 100, 103, 140])
    folder.rules("of: {calm: 1, wild: 1}")
    assert [error.name for error in folder.errors()] == ["parent_jump:child:series:2024-03-11:calm"]


@pytest.mark.parametrize(
    ("currency", "first", "rate", "warnings"),
    [
        ("USD", FRIDAY, 0.2, {"high_cash_rate"}),
        ("USD", FRIDAY, 0.055, set()),
        ("USD", "1989-03-03", 0.1, set()),
        ("MXN", FRIDAY, 0.11, set()),
    ],
)
def test_a_rate_that_is_high_for_its_currency_warns(folder, currency, first, rate, warnings):
    folder.series("up", [100, 101], first)
    folder.series("overnight", [rate, rate], first)
    folder.rules(f"{{of: {{up: 2}}, cash: {{rate: overnight}}, currency: {currency}}}")
    assert folder.run().warnings == warnings


def test_a_large_fee_with_no_percent_sign_stops_the_index_until_it_is_accepted(folder):
    folder.series("up", [100, 100])
    folder.rules("{of: {up: 1}, fee: {rate: 0.5}}")
    [error] = folder.errors()
    assert error.name == "percent_sign_missing:child:fee.rate=0.5"
    folder.accept(error.name)
    assert folder.run().level(MONDAY) == exactly(1000 * (1 - 0.5 * 3 / 365))


@pytest.mark.parametrize(
    ("keys", "severities"),
    [
        ("fee: {rate: 0.05}", []),
        ("fee: {rate: 50%}", []),
        ("fee: {rate: 0.15}", ["warning"]),
        ("cash: {spread: -0.25}", ["error"]),
        ("amendments: [{from: 2024-03-05, fee: {rate: 1}}]", ["error"]),
    ],
)
def test_a_yearly_rate_is_doubted_by_its_size_and_how_it_is_written(folder, keys, severities):
    folder.rules(f"{{of: {{up: 1}}, {keys}}}")
    assert [each.severity for each in load("child", folder.data).warnings] == severities


@pytest.mark.parametrize(("level", "warnings"), [(130, {"parent_jump"}), (114, set())])
def test_a_parents_large_move_warns_while_it_has_no_usual_day(folder, level, warnings):
    folder.series("young", [100, 101, level])
    folder.rules("of: {young: 1}")
    assert folder.run().warnings == warnings
