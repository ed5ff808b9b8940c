"""Checks that an index's history does not depend on how its days were run."""

from pandas.testing import assert_frame_equal

from tests.support.commands import as_json, command


def assert_repeatable(market, whole, **options):
    """Day by day equals the one run `whole`, it verifies, and restating changes nothing."""
    for day in whole.series():
        daily = market.run(end=day, store="daily", **options)
    assert_frame_equal(daily.levels, whole.levels, check_exact=True)
    command("verify", "--store", daily.store)
    arguments = "--data", market.data, "--store", daily.store, "--reason", "a test", "--dry-run"
    assert as_json("restate", *arguments) == []
