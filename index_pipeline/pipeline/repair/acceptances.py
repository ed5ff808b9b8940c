"""Works out again what `accept` committed, from its manifest."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from index_pipeline.common.arrow import read_parquet
from index_pipeline.common.errors import StoreError
from index_pipeline.pipeline.accept import all_open_findings, with_acceptances
from index_pipeline.pipeline.repair.sections import Attempt, Remade, Source, Step
from index_pipeline.store.draft import Draft


class Acceptances(Source):
    """A manifest has all of an acceptance but the message, which the commit before has."""

    def attempts(self, step: Step) -> Iterator[Attempt]:
        if "findings" in step.commit.manifest:
            yield partial(_accept_again, step)

    def date_column(self, table: str) -> None:
        return None

    def why_not(self, step: Step) -> str:
        return "its commit's manifest does not say what was accepted; restore it from a backup"


def _accept_again(step: Step, draft: Draft) -> Remade:
    manifest = step.commit.manifest
    messages = dict.fromkeys(manifest["findings"], "")
    with suppress(StoreError):
        found = all_open_findings(step.parent) if step.parent else {}
        messages |= {name: str(found[name]) for name in messages.keys() & found.keys()}
    time = manifest.get("accepted_at", manifest["time"])
    who = {"time": time, "user": manifest["user"], "reason": manifest["reason"]}
    for path in step.folder.glob("acceptances-*.parquet"):
        with suppress(StoreError):  # formats 1 and 2 have the exact time only here
            who["time"] = read_parquet(path)["time"][-1].as_py()
    section = with_acceptances(draft, step.before, messages, who)
    return Remade(section, "from its commit's manifest")
