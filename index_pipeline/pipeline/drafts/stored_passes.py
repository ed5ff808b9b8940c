"""The passes, each storing its result as a draft and reading it back."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.passes import Passes, Plan
from index_pipeline.engine.selection.selection_pass import SelectionResult
from index_pipeline.engine.weighting.weights_pass import WeightsResult
from index_pipeline.pipeline.drafts.folder import Contents, DraftFolder
from index_pipeline.pipeline.drafts.names import calls_python, digest, plan_digest
from index_pipeline.pipeline.drafts.results import Result, contents_of, result_from
from index_pipeline.pipeline.drafts.stored_universe import StoredUniverse, planned_days


class StoredPasses(Passes):
    """Does each pass once for what it reads, however many steps or processes ask for it.

    A rulebook with Python steps shares its drafts only within one `run_id`, since the user's code
    may have changed between two runs.
    """

    def __init__(self, folder: DraftFolder, run_id: str, progress: Progress = silent) -> None:
        self._folder = folder
        self._run_id = run_id
        self._progress = progress
        self._universes: dict[str, StoredUniverse] = {}
        self._selections: list[tuple[SelectionResult, str]] = []  # each with its draft's name
        self.latest: dict[str, Path] = {}  # by step, the draft that it last wrote or read

    def measure(self, plan: Plan) -> Contents:
        """Run the SQL marts for a plan's scheduled reviews. They have no rows if there is none."""
        name, days = f"universe-{plan_digest(plan)}", planned_days(plan)
        universe = self._universes[name] = StoredUniverse(plan.universe.quotes, plan.rulebook)
        if not days:
            return Contents({}, {})
        contents = self._read_or_write(name, lambda: universe.contents(days))
        universe.fill(days, contents)
        return contents

    def select(self, plan: Plan, *how: Any) -> SelectionResult:
        """Run the selection pass on the stored universe."""
        scope = self._run_id if calls_python(plan.rulebook) else None
        name = f"selection-{digest(plan_digest(plan), how, scope)}"
        select = super().select
        selection = self._result(
            name, SelectionResult, lambda: select(self._on_stored_universe(plan), *how)
        )
        self._selections.append((selection, name))
        return selection

    def weigh(self, plan: Plan, selection: SelectionResult) -> WeightsResult:
        """Run the weights pass on a selection that `select` gave, and on the stored universe."""
        [selection_name] = [name for each, name in self._selections if each is selection]
        name = f"weights-{digest(plan_digest(plan), selection_name)}"
        weigh = super().weigh
        return self._result(
            name, WeightsResult, lambda: weigh(self._on_stored_universe(plan), selection)
        )

    def _on_stored_universe(self, plan: Plan) -> Plan:
        name = f"universe-{plan_digest(plan)}"
        if name not in self._universes:
            self.measure(plan)
        return replace(plan, universe=self._universes[name])

    def _result(self, name: str, result_type: type[Result], work: Callable[[], Result]) -> Result:
        return result_from(result_type, self._read_or_write(name, lambda: contents_of(work())))

    def _read_or_write(self, name: str, work: Callable[[], Contents]) -> Contents:
        step, _, _ = name.partition("-")
        contents = self._folder.read(name)
        if contents:
            self._progress(f"Read the {step} from the draft {name}")
        else:
            contents = work()
            self._folder.write(name, contents)
            self._progress(f"Stored the {step} as the draft {name}")
        self.latest[step] = self._folder.path / name
        return contents
