"""A basket and a derived index that hold the same are corrected alike."""

import pytest

import index_pipeline
from tests.derived.levels_only import derived
from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly, sessions

PUBLISHED_TO, NEXT_DAY, LAST_DAY = "2024-02-06", "2024-02-07", "2024-02-09"
DRIFTING = "reviews: {months: [12], effective: {day: last session}}"


def series(market, name, changes):
    """Replaces a series by one that has each value from its day on."""
    market.tables["series"] = [row for row in market.tables["series"] if row["name"] != name]
    for day in sessions("weekdays", "2024-01-31", market.last):
        value = changes[max(since for since in changes if since <= day)]
        market.add("series", date=day, name=name, value=value)


def folders(market):
    return ["--data", market.write(), "--store", market.store]


def stop_of(market, **options):
    with pytest.raises(index_pipeline.DataError) as raised:
        market.run(**options)
    [error] = raised.value.findings
    assert error.code == "restatement_due"
    return error


def accept(market, finding):
    command("accept", finding.name, "--store", market.store, "--reason", "looked at")


def assert_sound(market):
    command("verify", "--store", market.store)
    assert as_json("prove", "--store", market.store) == []


@pytest.fixture(params=["basket", "derived"])
def corrected(request, market):
    """Half of the index fell from 70 to 63 on 2 February, which was a payout and no loss.

    That half gains 1/9 on the next day to be published. Levels have one decimal.
    """
    rounding = "prices: {level_decimals: 1}"
    if request.param == "basket":
        market.rules("variants: {gross: {base_value: 100}}\n" + rounding)
        market.stocks(ASH=70, BAY=40)
        market.price("ASH", "2024-02-02", 63)
        market.price("ASH", NEXT_DAY, 70)
        market.run(end=PUBLISHED_TO)
        market.action("ASH", "2024-02-02", "special_dividend", amount=7)
    else:
        market.rulebooks["plain"] = derived(
            f"of: {{ash: 50%, bay: 50%}}\n{DRIFTING}\n{rounding}", base=100
        )
        series(market, "ash", {"": 70, "2024-02-02": 63, NEXT_DAY: 70})
        series(market, "bay", {"": 40})
        market.run(end=PUBLISHED_TO)
        series(market, "ash", {"": 63, NEXT_DAY: 70})
    return market


RIGHT = 50 * 70 / 63 + 50


def test_new_days_wait_and_an_acceptance_goes_on_uncorrected(corrected):
    error = stop_of(corrected)
    assert "3 published days from 2024-02-02 to 2024-02-06" in error.message
    assert error.impact_bp == exactly((RIGHT / 100 - 1) * 1e4)
    accept(corrected, error)
    result = corrected.run()
    assert (result.level(PUBLISHED_TO), result.level(LAST_DAY)) == (95, 100)
    assert not result.warnings
    assert_sound(corrected)


def test_a_restatement_corrects_the_published_days(corrected):
    restate = ["restate", *folders(corrected), "--reason", "a payout"]
    foreseen = as_json(*restate, "--dry-run")
    assert [(row["date"], row["old_level"], row["new_level"]) for row in foreseen] == [
        (day, 95, 100) for day in ("2024-02-02", "2024-02-05", PUBLISHED_TO)
    ]
    assert as_json(*restate) == foreseen
    result = corrected.run()
    assert (result.level(PUBLISHED_TO), result.level(LAST_DAY)) == (100, round(RIGHT, 1))
    assert not result.warnings
    assert_sound(corrected)


def parts_of_move(market, day):
    """What the holdings, a restatement and rounding gave. Their sum must be the move."""
    told = as_json("explain", "--store", market.store, "--index", "plain", "--date", day)
    table = index_pipeline.explain(market.store, "plain", day).table
    own = table["points" if "points" in table else "total_points"].sum()
    parts = [own, told["restatement_points"], told["rounding_points"]]
    assert sum(parts) == exactly(told["move_points"])
    return parts


@pytest.mark.parametrize("since", ["2024-02-05", NEXT_DAY])
def test_a_restatement_from_a_day_is_a_step_that_explain_names(corrected, since):
    command("restate", *folders(corrected), "--reason", "a payout", "--from", since)
    result = corrected.run()
    assert (result.level("2024-02-02"), result.level(LAST_DAY)) == (95, round(RIGHT, 1))
    assert not result.warnings
    gain = [RIGHT - 100, 5 if since == NEXT_DAY else 0, round(RIGHT, 1) - RIGHT]
    assert parts_of_move(corrected, "2024-02-02") == exactly([-5, 0, 0])
    assert parts_of_move(corrected, "2024-02-05") == exactly([0, 5 - gain[1], 0])
    assert parts_of_move(corrected, NEXT_DAY) == exactly(gain)
    text = index_pipeline.explain(corrected.store, "plain", since).text
    assert "the step of a restatement gave +5.000000" in text
    assert_sound(corrected)


@pytest.mark.exhaustive
def test_a_derived_indexs_acceptance_ends_when_the_gap_has_doubled(market):
    """A tenth of it began at 40, and not at 50. That tenth then grows, and the gap with it."""

    def gap_bp(small):
        return ((900 + 100 * small / 40) / (900 + 100 * small / 50) - 1) * 1e4

    growth = {"2024-02-01": 50, "2024-02-05": 70, "2024-02-06": 98, "2024-02-07": 130}
    market.rulebooks["plain"] = derived(f"of: {{small: 10%, large: 90%}}\n{DRIFTING}")
    series(market, "large", {"": 300})
    series(market, "small", {"": 50} | growth)
    market.run(end="2024-02-01")
    series(market, "small", {"": 40} | growth)
    first = stop_of(market, end="2024-02-02")
    assert first.impact_bp == exactly(gap_bp(50))
    accept(market, first)

    assert gap_bp(98) < 2 * gap_bp(50) < gap_bp(130)
    for day in ("2024-02-02", "2024-02-05", "2024-02-06"):
        result = market.run(end=day)
    assert result.level("2024-02-06") == exactly(900 + 100 * 98 / 50)
    second = stop_of(market)
    assert second.impact_bp == exactly(gap_bp(130))
    accept(market, second)
    assert market.run().level(LAST_DAY) == exactly(900 + 100 * 130 / 50)


@pytest.mark.exhaustive
def test_a_derived_index_takes_its_parents_step_for_a_return_and_says_so(market):
    market.stocks(ASH=70, BAY=40)
    market.price("ASH", "2024-02-02", 63)
    market.rules()
    market.rulebooks["triple"] = derived("of: {plain.price: 300%}")
    market.run("triple")
    market.action("ASH", "2024-02-02", "special_dividend", amount=7)
    restate = ["restate", *folders(market), "--reason", "a payout"]
    said = command(*restate, "--from", NEXT_DAY).output
    assert "it follows its parents' published levels" in said
    result = market.run("triple")
    assert result.level(PUBLISHED_TO) == exactly(1000 * (1 - 3 * 0.05))
    assert result.level(NEXT_DAY) == exactly(850 * (1 + 3 * (100 / 95 - 1)))
    assert_sound(market)

    assert "it follows its parents'" not in command(*restate).output
    assert market.run("triple").level(NEXT_DAY) == exactly(1000)
