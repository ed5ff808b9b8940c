"""A data folder with four stocks and the index `trio`, and a store and Dagster instance for it."""

import datetime as dt
import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
from dagster._core.asset_graph_view.asset_graph_view import AssetGraphView
from dagster._core.definitions.data_version import CachingStaleStatusResolver

from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.run import run_indices
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

NEW_YORK = ZoneInfo("America/New_York")
FAMILY = "family_xnys_1745_america_new_york"
STOCKS = ("ASH", "BAY", "ELM", "FIR")
RULEBOOK = """
name: Trio <b>[x](y)</b>
currency: USD
calendar: XNYS
publish_at: "17:45"
variants:
  price: {base_value: 100, base_date: BASE}
reviews:
  months: monthly
  selection: {day: last session, months_before: 1}
  effective: {day: first session}
picks:
  largest: {by: market_cap, count: 3}
weighting: {by: market_cap}
"""


def sessions(first: str | dt.date, last: str | dt.date) -> list[str]:
    days = (dt.date.fromisoformat(str(day)) for day in (first, last))
    return [str(day) for day in Calendars()["XNYS"].between(*days)]


class Site:
    def __init__(self, root: Path, first="2024-01-02", base="2024-03-01", last="2024-04-05"):
        self.root, self.data, self.store = root, root / "data", Store(root / "store")
        self.deployment = Deployment(self.data, self.store.root)
        self.write(
            "securities.csv",
            "security_id,name,exchange,currency\n"
            + "".join(f"{name},{name},XNYS,USD\n" for name in STOCKS),
        )
        self.write(
            "fundamentals.csv",
            "date,security_id,shares_outstanding,free_float\n"
            + "".join(f"{first},{name},1000000,1\n" for name in STOCKS),
        )
        self.write("rulebooks/trio.yaml", RULEBOOK.replace("BASE", str(base)))
        self.drop_prices(first, last)

    def write(self, name: str, text: str) -> None:
        (self.data / name).parent.mkdir(parents=True, exist_ok=True)
        (self.data / name).write_text(text)

    def drop_prices(self, first, last, factor: float = 1) -> None:
        """`factor` multiplies the closes of FIR, the largest member."""
        rows = []
        for day in sessions(first, last):
            for number, name in enumerate(STOCKS):
                swing = math.sin(dt.date.fromisoformat(day).toordinal() / 5 + number)
                close = (20 + 10 * number + swing) * (factor if name == "FIR" else 1)
                rows.append(f"{day},{name},{close:.2f},1000\n")
        self.write(f"prices/{first}.csv", "date,security_id,close,volume\n" + "".join(rows))

    @cached_property
    def instance(self) -> dg.DagsterInstance:
        return dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}})

    @cached_property
    def defs(self) -> dg.Definitions:
        return self.load()

    def load(self, **changes) -> dg.Definitions:
        return build_definitions(replace(self.deployment, **changes))

    def materialize(self, first: str, last: str | None = None, selection="trio/levels", start=""):
        tags = {
            "dagster/asset_partition_range_start": first,
            "dagster/asset_partition_range_end": last or first,
        }
        groups = {"raw", "staging", "trio"}  # without the built-in indices, which is quicker
        # Dagster refuses config for a resource that none of the selected assets uses.
        config = {"resources": {"new_index": {"config": {"start": start}}}} if start else None
        return dg.materialize(
            [each for each in self.defs.assets if next(iter(each.keys)).path[0] in groups],
            selection=selection,
            run_config=config,
            tags=tags,
            instance=self.instance,
            raise_on_error=False,
        )

    def run_job(self, name: str, **config):
        job = self.defs.resolve_job_def(name)
        [step] = job.nodes
        return job.execute_in_process(
            {"ops": {step.name: {"config": config}}}, self.instance, raise_on_error=False
        )

    def edit_rules(self, old: str, new: str) -> None:
        rules = (self.data / "rulebooks/trio.yaml").read_text()
        assert old in rules
        self.write("rulebooks/trio.yaml", rules.replace(old, new))

    def days_with_files(self, index="trio") -> list[str]:
        return sorted(path.name for path in (self.store.root / "files" / index).glob("2*"))

    def latest(self, *key: str, day: str | None = None) -> dict:
        """The metadata of an asset's latest materialization, or of that of one day."""
        wanted = dg.AssetRecordsFilter(dg.AssetKey(key), asset_partitions=day and [day])
        [record] = self.instance.fetch_materializations(wanted, limit=1).records
        return {name: entry.value for name, entry in record.asset_materialization.metadata.items()}

    def state(self, asset: str, day: str) -> str:
        """The colour of a partition in the UI."""
        key = dg.AssetKey.from_user_string(asset)
        partitions = self.defs.resolve_asset_graph().get(key).partitions_def
        status = (self.instance.get_status_by_partition(key, [day], partitions) or {}).get(day)
        return status.value if status else "MISSING"

    def check(self, name: str) -> str:
        """How a check, named as asset:check, stands in the UI."""
        asset, check = name.split(":")
        key = dg.AssetCheckKey(dg.AssetKey.from_user_string(asset), check)
        return self.instance.get_latest_asset_check_evaluation_record(key).status.value

    def stale(self, day: str) -> set[str]:
        """The assets of `trio` that the UI shows as out of date on a day."""
        graph = self.defs.resolve_asset_graph()
        view = AssetGraphView.for_test(self.defs, self.instance)
        resolver = CachingStaleStatusResolver(self.instance, graph, view)
        return {
            key.path[1]
            for key in graph.asset_keys_for_group("trio")
            if resolver.get_stale_causes(key, day if graph.get(key).is_partitioned else None)
        }

    def run_all(self, end: str) -> None:
        assert not run_indices(self.data, self.store, end=dt.date.fromisoformat(end)).errors

    def add_index(self, index_id: str, old: str = "", new: str = "") -> None:
        """Copy the rules of `trio`, with a change."""
        rules = (self.data / "rulebooks/trio.yaml").read_text()
        assert old in rules
        self.write(f"rulebooks/{index_id}.yaml", rules.replace(old, new))

    def launch(self, request: dg.RunRequest, index="trio", whole=False):
        """Only the levels, which is quicker, unless the `whole` job is asked for."""
        return self.defs.resolve_job_def(f"{index}_job").execute_in_process(
            asset_selection=None if whole else [dg.AssetKey([index, "levels"])],
            partition_key=request.partition_key,
            tags=request.tags,
            instance=self.instance,
            raise_on_error=False,
        )

    def night(self, request: dg.RunRequest | str):
        """Run what a schedule or a sensor has asked for, or the family's job on a day."""
        if isinstance(request, str):
            request = dg.RunRequest(partition_key=request)
        return self.defs.resolve_job_def(request.job_name or f"{FAMILY}_job").execute_in_process(
            partition_key=request.partition_key,
            tags=request.tags,
            instance=self.instance,
            raise_on_error=False,
        )

    def run(self, start=None, end=None, store: Store | None = None) -> None:
        days = (day and dt.date.fromisoformat(str(day)) for day in (start, end))
        assert not run_indices(self.data, store or self.store, ["trio"], *days).errors

    def levels(self, store: Store | None = None, index="trio") -> dict[str, float]:
        published = StoredIndex.find((store or self.store).head(), index)
        rows = published.table("levels").to_pylist() if published else []
        return {str(row["date"]): row["level"] for row in rows}

    def levels_of_run(self, start=None, end=None) -> dict[str, float]:
        other = Store(self.root / f"other-{start}-{end}")
        self.run(start, end, other)
        return self.levels(other)

    def materialized(self, asset="levels", index="trio") -> list[str]:
        return sorted(self.instance.get_materialized_partitions(dg.AssetKey([index, asset])))


def schedule_tick(site, day: str, name=f"{FAMILY}_daily") -> list[dg.RunRequest]:
    moment = dt.datetime.fromisoformat(f"{day}T17:45").replace(tzinfo=NEW_YORK)
    context = dg.build_schedule_context(
        scheduled_execution_time=moment, repository_def=site.defs.get_repository_def()
    )
    return site.defs.resolve_schedule_def(name).evaluate_tick(context).run_requests


class Ticks:
    """Evaluates a sensor as the daemon does, handing on its cursor."""

    def __init__(self, site, name: str) -> None:
        self.site, self.name, self.cursor = site, name, None

    def __call__(self) -> list[dg.RunRequest]:
        defs = self.site.defs
        context = dg.build_sensor_context(self.site.instance, self.cursor, definitions=defs)
        tick = defs.resolve_sensor_def(self.name).evaluate_tick(context)
        self.cursor, self.skipped = tick.cursor, tick.skip_message
        return tick.run_requests


def failure(result) -> str:
    assert not result.success
    (event,) = result.get_step_failure_events()
    return event.step_failure_data.error.message


def failed_checks(result) -> set[str]:
    """Without `up_to_date`, which data from the past always fail, and those not checked."""
    return {
        f"{check.asset_key.to_user_string()}:{check.check_name}"
        for check in result.get_asset_check_evaluations()
        if not check.passed and check.check_name != "up_to_date" and not check.description
    }


def plans_per_day(instance, run_id: str) -> bool:
    """Whether Dagster planned the run's checks once for each partition; see planning.py."""
    planned = instance.all_logs(run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED)
    assert planned
    return any(entry.dagster_event.event_specific_data.partitions_subset for entry in planned)
