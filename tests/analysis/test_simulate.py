import pytest
from pytest import approx

from index_pipeline import RulebookError
from index_pipeline.analysis.settings import with_settings
from index_pipeline.rulebooks.loader import load
from tests.support.commands import as_json, command, fingerprint


@pytest.fixture
def sized(market):
    market.span("2024-01-29", "2024-03-05").stocks(A=60, B=30, C=10)
    market.price("A", "2024-02-05", 72)
    market.rules("picks: {top: {by: market_cap, count: 3}}\nweighting: {by: market_cap}")
    return market


def simulate(market, *options, **keywords):
    return as_json("simulate", "--data", market.write(), "--index", "plain", *options, **keywords)


def test_variations_stand_beside_the_original_and_nothing_is_written(sized):
    sized.run()
    before = fingerprint(sized.folder)
    rows = simulate(sized, "--vary", "weighting.cap=50%,40%", "--store", sized.store)

    assert fingerprint(sized.folder) == before
    assert [row["variation"] for row in rows] == [
        "original",
        "weighting.cap=50%",
        "weighting.cap=40%",
    ]
    assert [row["total_return"] for row in rows] == approx([0.6 * 0.2, 0.5 * 0.2, 0.4 * 0.2])
    # A drifts from 50% to 60 / 110, and the review of February takes it back.
    assert rows[1]["yearly_turnover"] == approx((60 / 110 - 0.5) / (34 / 365.25))
    assert rows[1]["effective_members"] == approx(1 / (0.5**2 + 0.375**2 + 0.125**2))


def test_membership_differences(sized):
    _, fewer = simulate(sized, "--set", "picks.top.count=2")
    assert (fewer["added"], fewer["dropped"], fewer["overlap"]) == ([], ["C"], approx(2 / 3))
    assert fewer["top_weight"] == approx(72 / 102)


def test_a_setting_holds_through_amendments(sized):
    sized.rules(
        "weighting: {by: market_cap}\namendments: [{from: 2024-02-15, weighting: {cap: 50%}}]"
    )
    rows = simulate(sized, "--set", "weighting.cap=45%")
    assert [row["top_weight"] for row in rows] == approx([0.5, 0.45])


def test_a_typo_or_an_impossible_variation_fails_with_its_name(sized):
    words = ["simulate", "--data", sized.write(), "--index", "plain", "--set"]
    assert "Did you mean 'cap'" in command(*words, "weighting.cpa=5%", ok=False).stderr
    said = command(*words, "screens.huge.require=market_cap > 1T", ok=False).stderr
    assert "market_cap > 1T: 2024-01-31: the review of 2024-01 picks none" in said


@pytest.mark.parametrize("from_store", [False, True])
def test_the_next_review_on_the_last_days_data(sized, from_store):
    sized.stock("D", 20, listing_date="2024-03-04")
    if from_store:
        sized.run()
    rows = simulate(sized, "--next-review", *["--store", sized.store] * from_store)
    assert {row["security_id"]: (row["change"], row["new_weight"]) for row in rows} == {
        "D": ("addition", approx(20 / 122)),
        "C": ("deletion", 0),
        "A": ("retained", approx(72 / 122)),
        "B": ("retained", approx(30 / 122)),
    }


def test_a_cap_that_had_to_be_relaxed_is_told(sized):
    sized.rules("weighting: {by: market_cap}")
    options = "--data", sized.write(), "--index", "plain", "--set", "weighting.cap=30%"
    # Three names hold 90% at most, in the reviews of January and February.
    assert "weighting.cap=30%: warning caps_relaxed (2)" in command("simulate", *options).stderr


def test_a_number_inside_a_list_is_varied_and_each_variation_has_its_levels(sized):
    sized.rules("weighting: {by: market_cap, stages: [{cap: {if_above: 55%, to: 55%}}]}")
    rows = simulate(sized, "--vary", "weighting.stages.0.cap.to=50%,40%", "--levels")
    assert {
        row["variation"]: row["level"] for row in rows if row["date"] == "2024-02-05"
    } == approx(
        {  # A gains 20%
            "original": 111,
            "weighting.stages.0.cap.to=50%": 110,
            "weighting.stages.0.cap.to=40%": 108,
        }
    )


def test_each_layer_keeps_the_other_items_of_its_own_list(sized):
    sized.rules("""
        screens: {size: {require: [price > 1, price < 100]}}
        reviews:
          early: {months: [1], effective: {day: last session}}
          late: {months: [2], effective: {day: last session},
                 screens: {size: {require: [price > 2, price < 200]}}}
        amendments: [{from: 2024-02-15, screens: {size: {require: [price > 3, price < 300]}}}]
    """)
    original = load("plain", sized.write())
    varied = with_settings(original, ["screens.size.require[0]=price > 20"]).document
    layers = [varied, varied["reviews"]["late"], *varied["amendments"]]
    assert [layer["screens"]["size"]["require"] for layer in layers] == [
        ["price > 20", f"price < {most}"] for most in (100, 200, 300)
    ]
    assert original.document["screens"]["size"]["require"][0] == "price > 1"
    with pytest.raises(RulebookError, match="'2' is no place in a list of 2 items"):
        with_settings(original, ["screens.size.require.2=price > 20"])


def test_a_misspelt_value_is_named(sized):
    sized.classify("A", "2000-01-04", sector="Energy")
    sized.rules("inputs: {sector: text}\nweighting: {by: equal}")
    _, varied = simulate(sized, "--set", "picks.all.require={any: [price > 0, sector == Enrgy]}")
    assert "'Enrgy' (nearest: 'Energy'" in varied["warnings"][-1]


@pytest.mark.exhaustive
def test_a_second_process_takes_the_later_half_of_many_variations(sized, monkeypatch):
    sized.run()
    options = "--vary", "weighting.cap=50%,45%,40%,35%", "--store", sized.store
    alone = simulate(sized, *options)
    monkeypatch.setattr("index_pipeline.cli.commands.simulate._MANY_VARIATIONS", 4)
    monkeypatch.setattr("index_pipeline.analysis.simulate._HEAD_START", 0)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    shared = simulate(sized, *options)
    assert shared == alone
    assert [row["total_return"] for row in shared[1:4]] == approx(
        [0.5 * 0.2, 0.45 * 0.2, 0.4 * 0.2]
    )
