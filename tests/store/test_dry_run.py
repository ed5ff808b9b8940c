"""A dry run needs no right to write to the store."""

from tests.support.commands import as_json


def test_a_dry_run_of_restate_touches_nothing(market):
    market.stocks(A=100, B=50)
    market.run()
    market.price("A", "2024-02-09", 110)
    market.write()

    def times():  # of folders too, which show a file that came and went
        return {path: path.stat().st_mtime_ns for path in [market.store, *market.store.rglob("*")]}

    before = times()
    places = ["--data", market.data, "--store", market.store]
    rows = as_json("restate", *places, "--reason", "A look", "--dry-run")
    assert [round(row["new_level"], 9) for row in rows] == [50 * 110 / 100 + 50] * 3
    assert times() == before
