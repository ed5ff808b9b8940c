"""Ten years through Dagster: `python -m benchmarks.backfill ours|empty`. Prints JSON.

`empty` has the same assets and partitions, and does nothing in them.
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import dagster as dg

import index_pipeline
from benchmarks.workload import WORK
from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.deployment import Deployment

INDEX = "top_500"
TEN_YEARS = {
    "dagster/asset_partition_range_start": "2015-01-02",
    "dagster/asset_partition_range_end": "2024-12-31",
}


def emptied(ours: dg.AssetsDefinition) -> dg.AssetsDefinition:
    specs = [dg.AssetSpec(s.key, deps=s.deps, partitions_def=s.partitions_def) for s in ours.specs]

    @dg.multi_asset(name=ours.op.name, specs=specs, backfill_policy=dg.BackfillPolicy.single_run())
    def empty() -> Iterator[dg.MaterializeResult]:
        for spec in specs:
            yield dg.MaterializeResult(asset_key=spec.key)

    return empty


with tempfile.TemporaryDirectory(dir=WORK) as scratch:
    folder = Path(scratch)
    data = shutil.copytree(WORK / "data", folder / "data")
    (data / "rulebooks").mkdir()
    shutil.copy(Path(__file__).with_name(f"{INDEX}.yaml"), data / "rulebooks")
    shutil.copy(Path(index_pipeline.__file__).with_name("orchestration") / "dagster.yaml", folder)
    definitions = build_definitions(Deployment(data, folder / "store"))
    steps = [
        each
        for each in definitions.assets
        if each.partitions_def and next(iter(each.keys)).path[0] == INDEX
    ]
    is_ours = sys.argv[1] == "ours"

    began = time.perf_counter()
    with dg.DagsterInstance.from_config(scratch) as instance:
        dg.materialize(
            steps if is_ours else list(map(emptied, steps)),
            resources=definitions.resources,
            instance=instance,
            tags=TEN_YEARS,
        )
    seconds = time.perf_counter() - began
    levels = index_pipeline.levels(folder / "store", INDEX)["level"].tolist() if is_ours else None
    print(
        json.dumps(
            {"seconds": seconds, "assets": sum(len(step.keys) for step in steps), "levels": levels}
        )
    )
