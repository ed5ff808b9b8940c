"""Recalculates published days after a correction, on the record."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, plain
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.progress import Progress, silent
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline import commit_results, correction_impact
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.publication_checks import Assessment, assess
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    missing_columns,
    requested_indices,
)
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.schema.audit import RESTATEMENTS, finding_rows
from index_pipeline.schema.results import REVIEW_TABLES
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import Commit, Section, index_section
from index_pipeline.store.store import Store, current_user
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex


@dataclass
class Restatement:
    choice: RequestedIndex
    published: StoredIndex
    result: Assessment
    changed: pa.Table  # date, variant, old_level, new_level
    days: list[dt.date]  # on which levels, divisors or holdings change
    needed: bool
    notices: list[Finding]  # of reviews that stand although they would come out differently


def restate_indices(
    data: Path,
    store: Store,
    reason: str,
    indices: Sequence[str | Path] = (),
    redo_reviews: bool = False,
    dry_run: bool = False,
    progress: Progress = silent,
) -> tuple[list[Restatement], list[Finding]]:
    """What changed or would change, and the errors of indices that cannot be restated."""
    if not reason.strip():
        raise PipelineError("Give the reason for the restatement: it goes into the audit trail.")
    choices = requested_indices(data, store.latest(), indices or store.latest().indices)
    done, errors = [], []
    with staged(data, store, calendars_of(choices), progress) as (inputs, commit):
        faults, _ = findings_to_report(
            inputs, [*inputs.findings, *inputs.new_findings], choices, store.head()
        )
        if faults:
            raise DataError(dict.fromkeys(faults))
        if not dry_run:
            commit()
        for choice in choices:
            progress(f"Recalculating {choice.id}")
            with ExitStack() as stack:
                if not dry_run:
                    stack.enter_context(store.lock(f"index-{choice.id}"))
                published = StoredIndex.latest(store, choice.id)
                try:
                    restatement = _recalculated(published, choice, inputs, redo_reviews)
                    if restatement.needed and not dry_run:
                        _commit(store, restatement, inputs, reason, redo_reviews)
                    done.append(restatement)
                except DataError as error:
                    errors += error.findings
    if not dry_run:
        warehouse.refresh(store)
    return done, errors


def _recalculated(
    published: StoredIndex, choice: RequestedIndex, inputs: Inputs, redo: bool
) -> Restatement:
    rulebook, head = choice.rulebook, published.commit
    assert isinstance(rulebook, Rulebook)  # a named rulebook that is broken has raised already
    if missing := missing_columns(rulebook, inputs.market):
        raise DataError(missing)
    result = assess(
        rulebook,
        inputs,
        lambda end: correction_impact.recalculate(published, rulebook, inputs.market, end, redo),
        published.last_day,
        commit_results.accepted_names(head),
    )
    if result.stopped_by or not result.calculation:
        raise DataError(result.stopped_by)
    days: set[dt.date] = set()
    for name in DAILY_TABLES:
        found = differences(name, published.table(name), result.tables.get(name))
        days.update(pc.unique(found["date"]).to_pylist())
    changed = differences("levels", published.table("levels"), result.tables["levels"], ["level"])
    order = pc.index_in(changed["variant"], pa.array(VARIANTS))
    changed = changed.append_column("order", order).sort_by(
        [("date", "ascending"), ("order", "ascending")]
    )
    waiting = {notice.code for notice in commit_results.notices_of(head, choice.id)}
    needed = bool(
        days
        or correction_impact.disturbances(published, rulebook, inputs)
        or correction_impact.RESTATEMENT_DUE in waiting
        or (redo and correction_impact.REVIEW_AFFECTED in waiting)
    )
    standing = [] if redo else correction_impact.reviews_affected(published, result.calculation)
    changed = changed.select(["date", "variant", "old_level", "new_level"])
    return Restatement(choice, published, result, changed, sorted(days), needed, standing)


def with_standing(
    published: StoredIndex, tables: dict[str, pa.Table], stood: set[str]
) -> dict[str, pa.Table]:
    """The recalculated tables, after the records of the reviews that stood."""
    tables, names = dict(tables), pa.array(stood, pa.string())
    for spec in REVIEW_TABLES:
        old = published.table(spec.name)
        old = old.filter(pc.is_in(old["review"], names))
        tables[spec.name] = concat(
            [old, *([plain(tables[spec.name])] if spec.name in tables else [])]
        )
    return {name: rows for name, rows in tables.items() if len(rows)}


def _commit(
    store: Store, restatement: Restatement, inputs: Inputs, reason: str, redo: bool
) -> Commit:
    published, result, choice = restatement.published, restatement.result, restatement.choice
    assert result.calculation
    stood = result.calculation.kept_review_ids
    tables = dict(result.tables) if redo else with_standing(published, result.tables, stood)
    first = restatement.days[0] if restatement.days else dt.date.max
    kept = {"restatements": published.section.tables.get("restatements", [])}
    for name in DAILY_TABLES:  # what lies before the first affected day stays the very same files
        kept[name] = [part for part in published.section.tables.get(name, []) if part.last < first]
        later = [p.first for p in published.section.tables.get(name, []) if p not in kept[name]]
        kept[name] = [part for part in kept[name] if part.last < min(later, default=dt.date.max)]
        if kept[name] and name in tables:
            tables[name] = tables[name].filter(
                pc.greater(tables[name]["date"], kept[name][-1].last)
            )
    who = {"time": dt.datetime.now(dt.UTC).isoformat(), "user": current_user(), "reason": reason}
    changes = restatement.changed.to_pylist() or [{}]  # on the record even if no level moves
    tables["restatements"] = pa.Table.from_pylist(
        [who | row for row in changes], RESTATEMENTS.arrow
    )
    tables["findings"] = finding_rows(commit_results.unseen(result.warnings, None))
    facts = commit_results.facts_of(
        result.calculation, choice, inputs, published.facts["chosen_start"], how="restated"
    )
    with store.draft() as draft:
        section = Section(
            facts | {"redo_reviews": redo}, commit_results.with_rows(draft, kept, tables)
        )
        return store.commit(
            draft,
            "restate",
            {index_section(choice.id): section}
            | commit_results.notices_change(published.commit, choice.id, restatement.notices),
            index_id=choice.id,
            reason=reason,
            first_day=restatement.days[0] if restatement.days else None,
            last_day=restatement.days[-1] if restatement.days else None,
        )
