"""Announcements change: later rows revise, move and cancel an event."""

import pytest

from tests.support.commands import as_json, command, csv_rows
from tests.support.same_history import assert_repeatable
from tests.support.tiny_market import exactly

HEADER = "event_id,ex_date,security_id,type,amount,status"
BARE = "ex_date,security_id,type,amount"
ESTIMATED = "ex_date,security_id,type,amount,estimate,confirmed_on"
LAST = "2024-02-09"


@pytest.mark.parametrize("known_at_once", [True, False])
def test_a_moved_dividend_is_paid_once(pair, drop, known_at_once):
    pair.price("A", "2024-02-08", 96)
    drop("corporate_actions/1.csv", HEADER, "x7,2024-02-05,A,dividend,3,announced")
    if not known_at_once:
        pair.run(end="2024-02-02")
    drop("corporate_actions/2.csv", HEADER, "x7,2024-02-08,A,dividend,4,Revised")
    result = pair.run()
    assert result.level("2024-02-05", "gross") == exactly(100)
    assert result.level(LAST, "gross") == exactly((96 + 4) / 2 + 50)
    assert not result.warnings


def test_within_a_file_the_last_row_is_the_latest_version(pair, drop):
    rows = "1,2024-02-08,A,dividend,4,", "1,2024-02-05,A,dividend,2,"
    drop("corporate_actions/1.csv", HEADER, *rows)
    assert pair.run().level(LAST, "gross") == exactly(100 + 2 / 2)


@pytest.mark.parametrize("event_id", ["deal", ""])
def test_a_cancelled_takeover_is_not_carried_out_until_that_file_is_withdrawn(pair, drop, event_id):
    pair.price("A", "2024-02-06", 92)
    drop("corporate_actions/1.csv", HEADER, f"{event_id},2024-02-06,A,acquisition,110,expected")
    drop("corporate_actions/2.csv", HEADER, f"{event_id},2024-02-06,A,acquisition,,Withdrawn")
    result = pair.run()
    assert result.level(LAST) == exactly(92 / 2 + 50)
    assert not result.warnings

    (pair.data / "corporate_actions/2.csv").unlink()
    [change, *_] = as_json("restate", "--data", pair.data, "--store", pair.store, "--reason", "on")
    assert change["new_level"] == exactly(110 / 2 + 50)


def test_cancelling_what_is_published_is_a_correction(pair, drop):
    drop("corporate_actions/1.csv", HEADER, "1,2024-02-05,A,dividend,4,")
    pair.run(end="2024-02-06")
    drop("corporate_actions/2.csv", HEADER, "1,2024-03-20,A,dividend,4,cancelled")
    assert pair.errors() == ["restatement_due"]


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("1,2024-02-05,A,dividend,4,perhaps", "unknown_status"),
        ("#REF!,2024-02-05,A,dividend,4,", "bad_value"),
    ],
)
def test_an_unknown_status_or_a_lost_id_is_refused(pair, drop, row, code):
    drop("corporate_actions/1.csv", HEADER, row)
    assert pair.errors() == [code]


@pytest.mark.parametrize("treatment", ["across_index", "into_payer"])
@pytest.mark.parametrize(
    "files",
    [
        [[HEADER, "1,2024-02-05,A,dividend,2,", "2,2024-02-05,A,dividend,2,"]],
        [[HEADER, "1,2024-02-05,A,dividend,3,"], [HEADER, "2,2024-02-05,A,dividend,1,"]],
        [[BARE, "2024-02-05,A,Interim Dividend,2", "2024-02-05,A,final dividend,2"]],
        [[BARE, "2024-02-05,A,interim dividend,3"], [BARE, "2024-02-05,A,final dividend,1"]],
    ],
)
def test_two_events_may_share_a_day(pair, drop, files, treatment):
    pair.rules(f"actions: {{dividend: {treatment}}}")
    pair.price("A", "2024-02-05", 96)
    for number, lines in enumerate(files):
        drop(f"corporate_actions/{number}.csv", *lines)
    result = pair.run()
    assert result.level(LAST, "gross") == exactly((96 + 4) / 2 + 50)
    assert not result.warnings


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        (["2024-02-01,A,dividend,2"], ["2024-02-09,A,dividend,2"], "repeated_dividend"),
        (["2024-02-05,A,dividend,3"], ["2024-02-05,A,dividend,2"], "sources_disagree"),
        (["2024-02-05,A,dividend,2"] * 2, [], "repeated_row"),
    ],
)
def test_without_ids_what_may_be_one_event_or_two_is_told(pair, drop, told, first, second, code):
    drop("corporate_actions/1.csv", BARE, *first)
    drop("corporate_actions/2.csv", BARE, *second)
    pair.run()
    [finding] = told(code)
    assert finding["security_id"] == "A"
    assert finding["impact_bp"] > 40  # at least 1 in 100, of half of the index


@pytest.mark.parametrize("later_id", ["e1", "E1"])
def test_an_id_that_passes_to_another_security_is_told(pair, drop, told, later_id):
    drop("corporate_actions/1.csv", HEADER, "e1,2024-02-05,A,dividend,2,")
    drop("corporate_actions/2.csv", HEADER, f"{later_id},2024-02-05,B,dividend,2,")
    assert pair.run().level(LAST, "gross") == exactly(100 + 2)
    assert [finding["security_id"] for finding in told("sources_disagree")] == ["A"]


@pytest.mark.parametrize(
    ("kind", "later_day", "is_told"),
    [
        ("dividend", "2024-03-05", True),
        pytest.param("dividend", "2023-11-06", True, marks=pytest.mark.exhaustive),
        pytest.param("dividend", "2024-02-29", False, marks=pytest.mark.exhaustive),
        pytest.param("acquisition", "2024-05-06", False, marks=pytest.mark.exhaustive),
    ],
)
def test_an_id_that_passes_to_another_dividend_is_told(pair, drop, told, kind, later_day, is_told):
    drop("corporate_actions/1.csv", HEADER, f"e1,2024-02-05,A,{kind},2.1,")
    drop("corporate_actions/2.csv", HEADER, f"e1,2024-02-05,A,{kind},2,")
    drop("corporate_actions/3.csv", HEADER, f"e1,{later_day},A,{kind},2,")
    assert pair.run().level(LAST, "gross") == exactly(100)
    found = [(each["date"], each["value_error"]) for each in told("sources_disagree")]
    assert found == [("2024-02-05", exactly(-2 / 100))] * is_told


@pytest.mark.parametrize("ends", [[None], ["2024-02-05", "2024-02-06", None]])
def test_a_member_that_trades_on_after_its_exit_is_told(pair, told, ends):
    pair.action("A", "2024-02-05", "acquisition", amount=101)
    for end in ends:
        pair.run(end=end)
    [finding] = told("trades_after_exit")
    assert (finding["date"], finding["impact_bp"]) == ("2024-02-06", exactly(0.5 * 0.1 * 1e4))


@pytest.mark.parametrize("treatment", ["across_index", "into_payer"])
@pytest.mark.parametrize("told_in_advance", [True, False])
@pytest.mark.exhaustive
def test_an_estimate_is_put_right_with_no_restatement(pair, drop, treatment, told_in_advance):
    pair.rules(f"actions: {{dividend: {treatment}}}")
    pair.price("A", "2024-02-02", 98)
    pair.decide("A", "2024-02-06", "remove")  # the dividend is the index's all the same
    confirmed = ESTIMATED, "2024-02-02,A,dividend,3,2,2024-02-07"
    drop(
        "corporate_actions/1.csv",
        *(confirmed if told_in_advance else (BARE, "2024-02-02,A,dividend,2")),
    )
    pair.run(end="2024-02-06")
    drop("corporate_actions/1.csv", *confirmed)
    result = pair.run()

    assert not result.warnings
    assert result.level("2024-02-06", "gross") == exactly(100)
    assert result.level("2024-02-07", "gross") == exactly(100 + (3 - 2) / 2)
    assert result.level(LAST, "gross") == exactly(100.5)
    assert result.level(LAST, "net") - result.level("2024-02-06", "net") == exactly(0.5 * 0.7)
    assert result.level(LAST, "price") == exactly(99)
    for name in ("verify", "prove"):
        command(name, "--store", pair.store)
    words = "--store", pair.store, "--index", "plain", "--date", "2024-02-07", "--variant", "gross"
    assert as_json("explain", *words)["confirmation_points"] == exactly(0.5)
    assert "at an estimate of 2, and is confirmed at 3" in command("explain", *words).stdout
    if told_in_advance:
        assert_repeatable(pair, result)


def test_a_coming_confirmation_is_in_the_evenings_files(pair, drop):
    drop("corporate_actions/1.csv", ESTIMATED, "2024-02-02,A,dividend,1.5,2,2024-02-07")
    pair.run(end="2024-02-06")
    command("export", "--store", pair.store, "--date", "2024-02-06", "--out", pair.folder / "out")
    [file] = (pair.folder / "out").rglob("corporate_actions*.csv")
    [row] = csv_rows(file.read_text())
    assert (row["ex_date"], row["treatment"], row["amount"]) == (
        "2024-02-07",
        "confirmation",
        "-0.5",
    )


@pytest.mark.parametrize("row", ["A,dividend,3,2,", "A,special_dividend,3,2,2024-02-07"])
def test_an_estimate_that_cannot_be_put_right_is_refused(pair, drop, row):
    drop("corporate_actions/1.csv", ESTIMATED, f"2024-02-02,{row}")
    assert pair.errors() in (["incomplete_action"], ["bad_value"])


@pytest.mark.parametrize(("slip", "is_late"), [("7,2024-02-07,A", False), (",2024-02-06,B", True)])
def test_a_cancellation_that_matches_no_event_is_told(pair, drop, told, slip, is_late):
    drop(
        "corporate_actions/1.csv",
        HEADER,
        "07,2024-02-07,A,dividend,2,",
        ",2024-02-07,B,dividend,1,",
    )
    if is_late:
        pair.run()
    drop("corporate_actions/2.csv", HEADER, f"{slip},dividend,,cancelled")
    pair.run()
    [finding] = told("sources_disagree")
    assert (finding["security_id"], finding["value_error"]) == (slip[-1], exactly(0.02))


def test_that_is_withdrawn_once_another_file_brings_the_event(pair, drop):
    drop("corporate_actions/1.csv", HEADER, "07,2024-02-07,A,dividend,2,")
    drop("corporate_actions/2.csv", HEADER, "08,2024-02-08,A,dividend,,cancelled")
    pair.run(end="2024-02-02")
    assert "matches no event" in command("findings", "--store", pair.store, "--all").stdout
    drop("corporate_actions/0.csv", HEADER, "08,2024-02-08,A,dividend,3,")
    pair.run()
    assert "matches no event" not in command("findings", "--store", pair.store, "--all").stdout


def test_a_confirmation_far_from_its_estimate_stops(pair, drop):
    drop("corporate_actions/1.csv", ESTIMATED, "2024-02-05,A,dividend,25,2,2024-02-08")
    pair.run(end="2024-02-06")
    assert pair.errors() == ["action_not_in_price"]


def test_a_rewritten_file_that_loses_a_coming_action_is_told(pair, drop):
    rows = "2024-02-07,A,dividend,2", "2024-02-07,B,dividend,1"
    drop("corporate_actions/1.csv", BARE, *rows)
    pair.span("2024-01-29", "2024-02-05").run()
    drop("corporate_actions/1.csv", BARE, "2024-02-08,B,dividend,1")
    said = command("run", "--data", pair.data, "--store", pair.store).stderr
    assert "no longer has the dividend of A on 2024-02-07, and no other" in said


def test_an_exit_far_from_the_close_of_its_day_is_told_on_that_day(pair, told):
    pair.action("A", "2024-02-05", "delisting", amount=10)
    pair.run(end="2024-02-05")
    [finding] = told("trades_after_exit")
    assert (finding["date"], finding["impact_bp"]) == ("2024-02-05", exactly(0.5 * 0.9 * 1e4))
