"""A store that a release wrote opens whole, verifies, is proved and goes on."""

import json
import shutil
from functools import partial

import pandas as pd
import pytest

from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.store.store import FORMAT, Store
from index_pipeline.store.stored_index import StoredIndex
from tests.derived.levels_only import derived
from tests.release import driver
from tests.release.releases import DEMO_SPAN, of_edition
from tests.support.commands import as_json, command, fingerprint
from tests.support.tiny_market import Result, exactly

pytestmark = pytest.mark.exhaustive

PUBLISHED_TO = "2024-02-06"
# The columns that hold a release's own wording or working, and no result.
WORDING = {"detail", "outcome"}


def run_words(market, *options):
    return ["run", "--data", market.write(), "--store", market.store, "--index", "plain", *options]


def assert_sound(store):
    command("verify", "--store", store)
    assert as_json("prove", "--store", store) == []


def last_level(market):
    return list(Result(market.store, "plain", set()).series().values())[-1]


def cash_and_shares_merger(market):
    """B is bought for 30 and 0.2 of an A, so for its close of 50. A then gains 10%."""
    market.rules("actions: {merger: to_acquirer}")
    market.stocks(A=100, B=50, C=20)
    market.halt("B", "2024-02-02")
    market.action("B", "2024-02-02", "merger", ratio=0.2, amount=30, other="A")
    market.price("A", "2024-02-08", 110)


def replacement_after_an_exit(market):
    """C takes the place of B, two days after B has left. C then gains 10%."""
    market.stocks(A=100, B=50)
    market.stock("C", 20, listing_date="2024-02-01")
    market.halt("B", "2024-02-01")
    market.action("B", "2024-02-01", "delisting")
    market.decide("B", "2024-02-05", "replace", "C")
    market.price("C", "2024-02-08", 22)


def replacement_in_a_pending_review(market):
    """C takes the place of B while February's review is pending. C gains 10% after it."""
    market.span("2023-12-28", "2024-02-21").stocks(A=100, B=50)
    market.rules(
        "reviews: {months: monthly, selection: {day: first session}, "
        "fixing: {from: selection}, effective: {day: third friday}}"
    )
    market.stock("C", 20, listing_date="2024-02-02")
    market.decide("B", "2024-02-05", "replace", "C")
    market.price("C", "2024-02-20", 22)


# Each with its last level by today's reading.
CHANGED_READINGS = [
    (replacement_after_an_exit, 50 + 50 * 1.1),
    (replacement_in_a_pending_review, 50 + 50 * 1.1),
]


@pytest.fixture(params=[cash_and_shares_merger, *(case for case, _ in CHANGED_READINGS)])
def upgraded(request, release, market):
    """A market that the release has published, in which today's reading is another."""
    request.param(market)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    return market


@of_edition(1)
def test_the_first_run_tells_of_the_upgrade_and_the_old_reading_can_be_kept(release, upgraded):
    reference = shutil.copytree(upgraded.store, upgraded.folder / "reference")
    release.command("run", "--data", upgraded.data, "--store", reference, "--index", "plain")

    said = command(*run_words(upgraded), ok=False).stderr
    for words in (
        "restatement_due",
        "the upgrade",
        "restate --from 2024-02-07",
        "accept",
        "upgrading.md",
    ):
        assert words in said

    upgraded.rulebooks["plain"] += "edition: 1\n"
    assert "restatement_due" not in command(*run_words(upgraded)).stderr
    assert not differing_tables(reference, upgraded.store, only=["levels", "holdings"])
    assert_sound(upgraded.store)


@pytest.mark.parametrize(("case", "level"), CHANGED_READINGS)
@pytest.mark.parametrize("options", [[], ["--from", "2024-02-07"]], ids=["whole", "from"])
@of_edition(1)
def test_a_restatement_takes_up_the_new_reading(release, market, case, level, options):
    case(market)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    words = ["restate", "--data", market.data, "--store", market.store, "--reason", "Upgrade"]
    command(*words, *options)
    assert "restatement_due" not in command(*run_words(market)).stderr
    assert last_level(market) == exactly(level)
    assert_sound(market.store)


@of_edition(1)
def test_a_list_with_a_comma_keeps_its_stored_meaning(release, market):
    market.rules(
        "inputs: {industry: text}\n"
        """screens: {clean: {require: 'industry not in ["Oil, Gas", Tobacco]'}}"""
    )
    market.stock("A", industry="Software")
    market.stock("B", industry="Oil, Gas")
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    assert Result(market.store, "plain", set()).picks() == {"A", "B"}
    assert_sound(market.store)

    said = command(*run_words(market)).stderr
    assert "review_affected" in said
    assert "the upgrade" in said
    assert_sound(market.store)


@of_edition(1)
def test_a_rulebook_that_is_now_refused_is_told_of_the_upgrade(release, market):
    market.rules("screens: {clean: {require: 'name not in [C] and currency in [USD]'}}")
    market.stocks(A=100, B=50)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    assert "the upgrade" in command(*run_words(market), ok=False).stderr
    market.rulebooks["plain"] += "edition: 1\n"
    assert market.run().warnings == {"unmatched_value"}  # the old reading takes it all for a name


def test_a_restatement_and_an_acceptance_carry_over_in_silence(release, market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 104)
    market.price("A", "2024-02-05", 100)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    market.price("A", "2024-02-02", 102)
    release.command("restate", "--data", market.write(), "--store", market.store, "--reason", "x")
    market.price("A", "2024-02-02", 102.01)
    release.command(*run_words(market, "--end", "2024-02-07"))
    release.command("accept", "restatement_due*", "--store", market.store, "--reason", "small")
    logged = json.loads(
        release.command("log", "--store", market.store, "--format", "json")["stdout"]
    )

    before = fingerprint(market.store)
    assert_sound(market.store)
    log = as_json("log", "--store", market.store)
    assert [{key: row[key] for key in logged[0]} for row in log] == logged
    assert fingerprint(market.store) == before  # reading leaves it in the release's format

    market.price("B", "2024-02-09", 55)
    result = market.run()
    assert not result.warnings
    assert result.level("2024-02-02") == exactly(50 * 1.02 + 50)
    assert result.level("2024-02-09") == exactly(50 + 50 * 1.1)
    assert_sound(market.store)


def test_a_release_refuses_a_store_of_a_newer_format(release, market):
    market.stocks(A=100, B=50)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    market.run()
    before = fingerprint(market.store)
    for words in (run_words(market), ["verify", "--store", market.store]):
        assert f"has store format {FORMAT}" in release.command(*words, ok=False)["stderr"]
    assert fingerprint(market.store) == before


def test_an_upgrade_that_changes_nothing_says_nothing(release, market):
    market.stocks(A=100, B=50)
    release.command(*run_words(market, "--end", PUBLISHED_TO))
    said = command(*run_words(market)).stderr
    assert "warning" not in said
    assert "the upgrade" not in said


@of_edition(2)
def test_a_family_goes_on_through_a_pending_review_and_a_restatement_from_a_day(release, market):
    """A's close of 1 February is corrected from 110 to 104, as of the 5th. B gains 20% later."""
    market.span("2023-12-28", "2024-02-21").stocks(A=100, B=50)
    market.rules(
        "reviews: {months: monthly, selection: {day: first session}, "
        "fixing: {from: selection}, effective: {day: third friday}}"
    )
    market.rulebooks["double"] = derived("of: {plain.gross: 200%}")
    market.price("A", "2024-02-01", 110)
    folders = ["--data", market.write(), "--store", market.store]
    release.command("run", *folders, "--index", "double", "--end", PUBLISHED_TO)
    market.price("A", "2024-02-01", 104)
    market.price("B", "2024-02-20", 60)
    market.write()
    release.command("restate", *folders, "--reason", "a typo", "--from", "2024-02-05")
    assert_sound(market.store)

    double = market.run("double")
    assert not double.warnings
    assert last_level(market) == exactly(102 * (1 + 1.2) / 2)
    assert double.level("2024-02-21") == exactly(1100 * (1 + 2 * (102 / 105 - 1)) * 1.2)
    assert_sound(market.store)


@pytest.mark.parametrize("is_flagged", [True, False])
@of_edition(2)
def test_a_desk_is_told_which_rules_of_a_built_in_index_have_changed(release, market, is_flagged):
    """The release sold B at 100 on the day of the news. Now it makes that day's close, at 90."""
    market.span("2023-11-01", "2024-03-22").index = "ise_cloud"
    for name in "AB":
        market.stock(name, saas=1)
    market.classify("B", "2024-03-19", bankrupt=int(is_flagged))
    market.price("B", "2024-03-19", 90)
    folders = ["--data", market.write(), "--store", market.store]
    words = ["run", *folders, "--index", "ise_cloud"]
    release.command(*words, "--end", "2024-03-20")
    assert_sound(market.store)

    said = " ".join(command(*words, ok=not is_flagged).stderr.split())
    assert "before the upgrade: between_reviews.flagged_leave, issuer_flags" in said
    assert ("the upgrade of index-pipeline changed the rules" in said) == is_flagged
    if is_flagged:
        command("restate", *folders, "--reason", "Upgrade")
    assert "upgrade" not in command(*words).stderr
    assert Result(market.store, "ise_cloud", set()).level("2024-03-22") == exactly(50 + 50 * 0.9)
    assert_sound(market.store)


def are_equal(table, column, old, new):
    if (table, column) != ("reviews", "outcome") or len(old) != len(new):
        return old[column].equals(new[column])
    # A review's outcome is a JSON object, which may gain keys as a table may gain columns.
    then, now = (map(json.loads, rows[column].to_pylist()) for rows in (old, new))
    return all(a.items() <= b.items() for a, b in zip(then, now, strict=True))


def differing_tables(released, current, only=RESULT_TABLES, but=WORDING):
    """Name the release's result columns that the other store does not have to the last bit."""
    released, current = Store(released).latest(), Store(current).latest()
    assert sorted(released.indices) == sorted(current.indices)
    differing = []
    for index_id in released.indices:
        for name in only:
            order = [(column, "ascending") for column in RESULT_TABLES[name].key]
            section = StoredIndex(released, index_id).section
            new = StoredIndex(current, index_id).table(name).sort_by(order)
            if name not in section.tables:
                differing += [(index_id, name)] if len(new) else []
                continue
            old = section.read(name).sort_by(order)
            for column in set(old.column_names) - but:
                if column not in new.column_names or not are_equal(name, column, old, new):
                    differing.append((index_id, name, column))
    return differing


@pytest.fixture
def data_with_old_rules(release, demo, tmp_path):
    data = shutil.copytree(demo.data, tmp_path / "data")
    (data / "rulebooks").mkdir(exist_ok=True)
    for file in (release.root / "index_pipeline/rulebooks/builtin").glob("*.yaml"):
        (data / "rulebooks" / file.name).write_text(
            f"{file.read_text()}\nedition: {release.edition}\n"
        )
    return data


@of_edition(2)
def test_the_demo_is_the_releases_to_the_last_bit(demo, data_with_old_rules, tmp_path):
    data, store = tmp_path / "written", tmp_path / "store"
    driver.write_demo_market(data, *DEMO_SPAN)
    for file in demo.data.iterdir():
        read = pd.read_parquet if file.suffix == ".parquet" else partial(pd.read_csv, dtype=str)
        then, now = read(file), read(data / file.name)
        assert now[then.columns].equals(then), file.name  # a table may have gained columns
    command("run", "--data", data_with_old_rules, "--store", store)
    assert differing_tables(demo.finished, store, but=set()) == []


@of_edition(1)
def test_the_releases_rulebooks_give_the_releases_demo(demo, data_with_old_rules, tmp_path):
    command("run", "--data", data_with_old_rules, "--store", tmp_path / "store")
    assert differing_tables(demo.finished, tmp_path / "store") == []


def test_the_demos_store_goes_on_by_its_old_rules(demo, data_with_old_rules, tmp_path):
    store = shutil.copytree(demo.unfinished, tmp_path / "store")
    said = command("run", "--data", data_with_old_rules, "--store", store).stderr
    assert "restatement_due" not in said
    assert "review_affected" not in said
    assert differing_tables(demo.finished, store) == []
    assert_sound(store)


def test_the_demos_store_goes_on_by_todays_rules(demo, tmp_path):
    store = shutil.copytree(demo.unfinished, tmp_path / "store")
    folders = ["--data", demo.data, "--store", store]
    command("restate", *folders, "--reason", "Upgrade", "--from", "2024-11-11")
    assert "restatement_due" not in command("run", *folders).stderr
    last_days = {row["last_day"] for row in as_json("status", "--store", store)}
    assert last_days == {row["last_day"] for row in as_json("status", "--store", demo.finished)}
    assert_sound(store)
