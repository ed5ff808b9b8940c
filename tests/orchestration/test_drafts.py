"""The stored passes, without Dagster."""

import datetime as dt
from pathlib import Path
from unittest.mock import Mock

import pyarrow as pa
import pytest

from index_pipeline.common.arrow import plain
from index_pipeline.engine import passes as engine
from index_pipeline.engine.market.sql import universe
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.pipeline.drafts.folder import DraftFolder
from index_pipeline.pipeline.drafts.preview import DraftStep, preview
from index_pipeline.pipeline.drafts.stored_passes import StoredPasses
from index_pipeline.pipeline.drafts.universe_schema import universe_faults
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.pipeline.run import load
from index_pipeline.store.store import Store

END = dt.date(2024, 4, 5)


def step(data: Path, store: Store, last: DraftStep, index_id="trio", end=END) -> list[str]:
    """Run a step as a process of its own would, and tell which drafts it stored and read."""
    [requested] = requested_indices(data, store.head(), [index_id])
    inputs, _ = load(data, store, [requested])
    log = []
    passes = StoredPasses(DraftFolder(store, index_id), "a run", log.append)
    preview(last, requested.rulebook, inputs, None, None, end, passes)
    return [f"{words[0]} {words[2]}" for words in map(str.split, log)]


def test_each_step_reads_what_the_one_before_stored(site, monkeypatch):
    assert step(site.data, site.store, DraftStep.UNIVERSE) == ["Stored universe"]
    monkeypatch.setattr(universe, "stage", Mock(side_effect=AssertionError("SQL ran again")))
    assert step(site.data, site.store, DraftStep.SELECTION) == ["Read universe", "Stored selection"]
    monkeypatch.setattr(engine, "run_selection", Mock(side_effect=AssertionError("ran again")))
    done = step(site.data, site.store, DraftStep.WEIGHTS)
    assert done == ["Read selection", "Read universe", "Stored weights"]


@pytest.mark.parametrize("change", ["rules", "prices", "days", "damage", "lost table"])
def test_a_stale_or_damaged_draft_is_made_again(site, change):
    step(site.data, site.store, DraftStep.SELECTION)
    [picks] = site.store.root.glob("unpublished/trio/selection-*/picks.parquet")
    if change == "rules":
        site.edit_rules("count: 3", "count: 2")
    elif change == "prices":
        site.drop_prices("2024-02-29", "2024-02-29", factor=0.9)
    elif change == "damage":
        picks.write_bytes(picks.read_bytes().replace(b"FIR", b"ASH"))
    elif change == "lost table":
        picks.with_name("records.screens.parquet").unlink()
    end = END - dt.timedelta(days=1) if change == "days" else END
    assert step(site.data, site.store, DraftStep.SELECTION, end=end)[-1] == "Stored selection"


@pytest.mark.exhaustive
def test_built_in_indices_come_out_the_same_from_drafts(tmp_path):
    data, store, end = Path(__file__).parents[2] / "data", Store(tmp_path), dt.date(2024, 6, 28)
    for requested in requested_indices(data, None, ["ise_cloud", "indxx_cloud"]):
        for each in DraftStep:
            step(data, store, each, requested.id, end)
        market, log = load(data, store, [requested])[0].market, []
        passes = StoredPasses(DraftFolder(store, requested.id), "another run", log.append)
        drafted = calculate_from_start(requested.rulebook, market, Start(), end, passes=passes)
        direct = calculate_from_start(requested.rulebook, market, Start(), end)
        assert log and all(line.startswith("Read") for line in log)
        assert (drafted.state, drafted.warnings) == (direct.state, direct.warnings)
        tables = [{n: plain(rows) for n, rows in c.tables().items()} for c in (drafted, direct)]
        assert tables[0] == tables[1]


SOUND = {
    "review": ["2024-03", "2024-03"],
    "date": [dt.date(2024, 2, 29)] * 2,
    "security_id": ["ASH", "BAY"],
    "classified_on": [dt.date(2024, 2, 29)] * 2,
    "exited": [False, False],
    "market_cap": [5.0, None],
    "sector": ["Software", None],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, None),
        ({"security_id": ["ASH", "ASH"]}, "ASH, 2024-02-29: the universe has 2 rows"),
        ({"security_id": ["ASH", None]}, "security_id must not be blank"),
        ({"market_cap": [5.0, 0.0]}, None),  # a close can round to zero
        (
            {"market_cap": [5.0, -1.0]},
            "BAY, 2024-02-29: the universe's market_cap must not be negative",
        ),
        ({"market_cap": [float("inf"), 1.0]}, "market_cap must be a finite number, but is inf"),
        ({"sector": [1.0, 2.0]}, "sector must be of the kind text"),
        ({"sector": None}, "sector is missing"),
    ],
)
def test_the_universe_is_validated(change, message):
    rows = pa.table({name: values for name, values in (SOUND | change).items() if values})
    faults = universe_faults(rows, {"market_cap": "number", "sector": "text"})
    assert len(faults) == (1 if message else 0)
    for fault in faults:
        assert message in str(fault)
