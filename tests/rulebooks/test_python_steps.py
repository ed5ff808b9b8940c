"""What a Python step receives and may return, and how a changed or missing step is noticed."""

import datetime as dt
import functools
import sys
import textwrap

import numpy as np
import pytest

import index_pipeline
from index_pipeline import DataError, RulebookError
from index_pipeline.rulebooks import plugins
from index_pipeline.rulebooks.loader import load
from index_pipeline.rulebooks.step_files import TRUST_STORE
from index_pipeline.rulebooks.step_hashes import hash_of_step
from tests.support.commands import command
from tests.support.tiny_market import Market, exactly


def write_steps(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "steps.py").write_text(textwrap.dedent(text))


def forget_step_files():
    """As a new process would."""
    for name in [name for name in sys.modules if name.startswith("index_pipeline_steps_")]:
        del sys.modules[name]


def test_a_weighting_receives_the_review_all_that_passed_and_their_returns(market: Market):
    seen = {}

    @index_pipeline.register_step("watcher")
    def watcher(rows, **received):
        seen.update(received, rows=rows)
        return received["passed"]["picked"] * 1.0

    market.span("2024-01-22", "2024-02-01")
    market.rules("""
        reviews:
          months: monthly
          selection: {from: effective, sessions_before: 2}
          effective: {day: last session}
        screens: {no_reits: {require: not reit}}
        picks: {top: {by: price, count: 2}}
        weighting:
          python: watcher
          needs: [price]
          receives: {review: true, passed: true, returns: {sessions: 2}}
    """)
    market.stocks(A=300, B=200)
    market.stock("NEW", 100, listing_date="2024-01-26")
    market.stock("REIT", 900, reit=1)
    market.price("A", "2024-01-26", 330)
    market.price("NEW", "2024-01-29", 90)
    market.price("B", "2024-01-30", 220)  # after the selection day
    assert market.run().weights() == exactly({"A": 0.5, "B": 0.5})

    review = seen["review"]
    assert (review.id, review.kind) == ("2024-01", "scheduled")
    assert (review.selection_date.day, review.effective_date) == (29, dt.date(2024, 1, 31))
    assert seen["rows"]["price"].to_dict() == {"A": 330, "B": 220}
    assert seen["passed"].to_dict("index") == {
        "A": {"price": 330, "picked": True},
        "B": {"price": 220, "picked": True},
        "NEW": {"price": 90, "picked": False},
    }
    returns = seen["returns"]
    assert (list(returns.index.day), list(returns)) == ([26, 29], ["A", "B", "NEW"])
    np.testing.assert_allclose(returns, [[0.1, 0, np.nan], [0, 0, -0.1]], atol=1e-14)


def test_a_size_for_a_security_that_is_not_picked_is_refused(market: Market):
    index_pipeline.register_step("everyone")(lambda rows, passed: passed["price"])
    market.rules("""
        picks: {top: {by: price, count: 1}}
        weighting: {python: everyone, needs: [price], receives: {passed: true}}
    """)
    market.stocks(A=2, B=1)
    with pytest.raises(DataError, match="gives a size to B, which is not picked"):
        market.run()


def test_steps_beside_the_rulebook_define_columns_of_each_kind(market: Market):
    write_steps(
        market.data / "rulebooks",
        """
        def over_median(rows):
            return (rows.price / rows.price.median()).where(rows.price > 1)

        def is_dear(rows, limit):
            return rows.price > limit

        def band(rows):
            return rows.price.map({4: "low", 8: "low", 16: "high"})
        """,
    )
    market.rules("""
        columns:
          size: {python: "steps.py:over_median", needs: [price]}
          dear: {python: "steps.py:is_dear", needs: [price], with: {limit: 10}, kind: flag}
          band: {python: "steps.py:band", needs: [price], kind: text}
          more: {sum: [size, dear]}
        screens: {no_reits: {require: not reit}}
        picks: {p: {where: [size is not blank, band is not blank]}}
        weighting: {by: more}
    """)
    market.stocks(A=1, B=2, C=4, D=8, E=16)
    market.stock("REIT", 900, reit=1)  # it does not count in the median, which is 4
    result = market.run()
    assert result.weights() == exactly({"C": 1 / 8, "D": 2 / 8, "E": (4 + 1) / 8})
    assert result.warnings == set()


def woods(market, step):
    market.span("2024-01-29", "2024-02-06")
    market.rules(f"weighting: {{python: '{step}', needs: [price]}}")
    market.stocks(ALDER=100, BIRCH=50)
    market.price("ALDER", "2024-02-01", 110)


def read_the_store(market):
    store = ["--store", market.store]
    assert "plain" in command("status", *store).stdout
    command("export", *store, "--date", "2024-02-02", "--out", market.folder / "files")
    command("explain", *store, "--index", "plain", "--date", "2024-02-02", "--security", "ALDER")
    command("report", *store, "--out", market.folder / "report")


@pytest.mark.exhaustive
def test_a_changed_registered_step_is_noticed_and_a_missing_one_is_not_needed(market: Market):
    def register(power):
        index_pipeline.register_step("power")(lambda rows: rows["price"] ** power)

    woods(market, "power")
    register(1)
    assert market.run(end="2024-02-01").level("2024-02-01") == exactly(100 * (1 + 0.1 * 2 / 3))
    register(1)
    assert market.run(end="2024-02-02").warnings == set()
    del plugins._registered["power"]
    read_the_store(market)
    register(-1)
    assert "review_affected" in market.run().warnings


@pytest.mark.exhaustive
def test_a_changed_file_is_noticed_and_a_missing_one_is_not_needed(market: Market, monkeypatch):
    woods(market, "steps.py:size")
    write_steps(market.data / "rulebooks", "def size(rows): return rows.price")
    market.run(end="2024-02-02")
    forget_step_files()
    command("verify", "--store", market.store)

    (market.data / "rulebooks" / "steps.py").unlink()
    forget_step_files()
    read_the_store(market)

    write_steps(market.data / "rulebooks", "def size(rows): return 1 / rows.price")
    assert "review_affected" in market.run().warnings
    said = command("findings", "--store", market.store, "--format", "csv").stdout
    assert "the rulebook changed: the review effective on this day" in said
    assert "use `simulate` or a new store" in said
    folders = ["--data", market.data, "--store", market.store]
    command("restate", *folders, "--redo-reviews", "--reason", "a new step")
    assert market.run().level("2024-02-01") == exactly(100 * (1 + 0.1 / 3))

    forget_step_files()
    assert TRUST_STORE in command("verify", "--store", market.store, ok=False).output
    monkeypatch.setenv(TRUST_STORE, "1")
    command("verify", "--store", market.store)


def test_loading_runs_no_step_and_finds_it_beside_the_file_that_names_it(market: Market):
    write_steps(market.folder / "base", "raise SystemExit\ndef size(rows): ...")
    base = "{extends: ise_cloud, weighting: {by: null, python: 'steps.py:size'}}"
    (market.folder / "base" / "base.yaml").write_text(base)
    market.rules("extends: ../../base/base.yaml")
    [record] = load("plain", market.write()).document["python_steps"].values()
    assert record["path"] == str((market.folder / "base" / "steps.py").resolve())


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("weighting: {python: 'steps.py:sise'}", "weighting.python: .* Did you mean 'size'"),
        ("weighting: {python: 'other.py:size'}", "other.py cannot be read"),
        ("weighting: {python: '../steps.py:size'}", "in the rulebook's folder"),
        ("weighting: {by: equal, receives: {review: true}}", "needs 'python'"),
        ("screens: {s: {python: 'steps.py:size', receives: {passed: true}}}", "only a weighting"),
    ],
)
def test_refusals(market: Market, text, advice):
    write_steps(market.data / "rulebooks", "def size(rows): ...")
    market.rules(text)
    with pytest.raises(RulebookError, match=advice):
        load("plain", market.write())


def step_from(text):
    namespace = {"__name__": "my_steps", "np": np, "functools": functools}
    exec(text, namespace)
    return namespace["step"]


@pytest.mark.parametrize(
    "text",
    [
        "def step(rows): return rows ** VALUE",
        "POWER = VALUE\ndef step(rows): return [row ** POWER for row in rows]",
        "def step(rows, power=VALUE): return rows ** power",
        "def helper(): return VALUE\ndef step(rows): return rows ** helper()",
        "SETTINGS = {'a': np.array([VALUE])}\ndef step(rows): return SETTINGS",
        "step = functools.partial(lambda rows, power: rows ** power, power=VALUE)",
        "class Step:\n def __call__(self, rows): return rows ** VALUE\nstep = Step()",
    ],
)
def test_the_hash_of_a_step_changes_with_what_it_reads_and_only_then(text):
    one, again, two = (hash_of_step(step_from(text.replace("VALUE", value))) for value in "112")
    assert one == again != two
