"""Publishes one index's next days."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import partial

import pyarrow as pa

from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError
from index_pipeline.engine.passes import Calculation, calculate_next_days
from index_pipeline.engine.start import Start, TooEarly, calculate_from_start
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline import commit_results, correction_impact
from index_pipeline.pipeline.data_findings import split_blocking_findings
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.publication_checks import Assessment, assess
from index_pipeline.pipeline.requested_indices import RequestedIndex, missing_columns
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.audit import finding_rows
from index_pipeline.store.manifests import INPUTS, Commit, Section, index_section
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class IndexOutcome:
    """What a run did for one index."""

    index_id: str
    tables: dict[str, pa.Table] = field(default_factory=dict)  # the rows that it added
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: bool = False

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]


def run_index(
    store: Store, inputs: Inputs, choice: RequestedIndex, start: dt.date | None, end: dt.date | None
) -> IndexOutcome:
    """Faults of the index end up in the outcome; only a fault of the store is raised."""
    with store.lock(f"index-{choice.id}"), store.draft() as draft:
        head = store.head()
        published = StoredIndex.find(head, choice.id)
        if head and published and published.facts["inputs_version"] > inputs.version:
            newer = head.section(INPUTS)  # another run got ahead while this one waited
            inputs = Inputs.of(newer)
        step = Step(inputs, choice, head, start, end)
        outcome, calculation = step.outcome, step.calculation
        sections: dict[str, Section | None] = {}
        if calculation and outcome.tables:
            rows = outcome.tables | {"findings": finding_rows(step.fresh_warnings)}
            try:
                parts = commit_results.with_rows(
                    draft, published.section.tables if published else {}, rows
                )
            except DataError as error:
                outcome.tables = {}
                outcome.findings += [replace(f, index_id=choice.id) for f in error.findings]
            else:
                chosen = published.facts["chosen_start"] if published else start is not None
                how = "resumed" if step.disturbed else "continued" if published else "began"
                facts = commit_results.facts_of(calculation, choice, inputs, chosen, how=how)
                sections[index_section(choice.id)] = Section(facts, parts)
        stopping = [
            error for error in outcome.errors if error.code not in ("future_day", "refused")
        ]
        # A run that does not try the next day says nothing about what stops it.
        tried = sections or (
            not outcome.errors and not (end and published and end <= published.last_day)
        )
        if not stopping and not tried:
            stopping = [
                n for n in commit_results.notices_of(head, choice.id) if n.severity == "error"
            ]
        if not outcome.skipped:
            sections |= commit_results.notices_change(
                head, choice.id, stopping[:200] + step.corrections
            )
        if sections:
            days = outcome.tables["levels"]["date"] if outcome.tables else None
            span = {"first_day": days[0].as_py(), "last_day": days[-1].as_py()} if days else {}
            store.commit(draft, "run", sections, index_id=choice.id, **span)
        return outcome


class Step:
    """Works out an index's next days, without writing them."""

    def __init__(
        self,
        inputs: Inputs,
        choice: RequestedIndex,
        head: Commit | None,
        start: dt.date | None,
        end: dt.date | None,
        fresh: bool = False,
    ) -> None:
        """With `fresh`, the index begins anew, and the commit lends only its acceptances."""
        self._inputs, self._choice, self._head = inputs, choice, head
        self._published = None if fresh else StoredIndex.find(head, choice.id)
        self._accepted = commit_results.accepted_names(head)
        self.outcome = IndexOutcome(choice.id)
        self.calculation: Calculation | None = None
        self.disturbed: list[str] = []
        self.fresh_warnings: list[Finding] = []
        notices = commit_results.notices_of(head, choice.id) if self._published else []
        self.corrections = [notice for notice in notices if notice.severity == "warning"]
        try:
            self._work(start, end)
        except DataError as error:
            # Template files have every built-in index's columns, with nothing in them.
            if choice.optional and error.findings[0].code == "empty_selection":
                self._skip(f"{error.findings[0].message}.")
            else:
                self.outcome.findings += [replace(f, index_id=choice.id) for f in error.findings]
        except StoreError:
            raise
        except PipelineError as error:
            message = str(error).removeprefix(f"{choice.id}: ")
            if choice.optional and isinstance(error, TooEarly):
                self._skip(message)
            else:
                code = "bad_rulebook" if isinstance(error, RulebookError) else "refused"
                self.outcome.findings.append(Finding(code, "error", message, index_id=choice.id))
        self.outcome.findings += [f for f in self.corrections if f.name not in self._accepted]

    def _skip(self, why: str) -> None:
        self.outcome.skipped = True
        self.outcome.notes.append(f"{self._choice.id} is skipped: {why}")

    def _work(self, start: dt.date | None, end: dt.date | None) -> None:
        inputs, rulebook, published = self._inputs, self._choice.rulebook, self._published
        if not isinstance(rulebook, Rulebook):
            raise rulebook
        if missing := missing_columns(rulebook, inputs.market):
            if not self._choice.optional:
                raise DataError(missing)
            names = [finding.column or "" for finding in missing]
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            return self._skip(f"the data lack the columns {', '.join(names[:3])}{more}.")
        span, priced = inputs.market.span("prices"), inputs.market.last_priced
        if not span or not priced:
            raise PipelineError("the data have no prices of the securities in their table.")
        end, rescaled = end or priced, []
        if published:
            self._check_continuity(rulebook, published, start, span[0])
            self._look_back(rulebook, published)
            if (
                inputs.market.calendars[rulebook.latest_rules.calendar].after(published.last_day)
                > end
            ):
                return None
            if self.disturbed:
                rescaled = correction_impact.rescaled_members(published, rulebook, inputs.market)

        def calculate(end: dt.date) -> Calculation:
            if published:
                return calculate_next_days(rulebook, inputs.market, published.state, end)
            return calculate_from_start(
                rulebook, inputs.market, Start(start, start is not None), end
            )

        errors, _ = split_blocking_findings(inputs, inputs.findings, [self._choice], self._head)
        errors += [finding for finding in rescaled if finding.name not in self._accepted]
        work = partial(assess, rulebook, inputs, calculate, end, self._accepted)
        if errors:
            try:
                work()  # so that one run shows every fault
            except DataError as error:
                errors += [f for f in error.findings if f.name not in {e.name for e in errors}]
            except PipelineError:
                pass
            raise DataError(errors)
        self._take(work(), rulebook, start)
        return None

    def _look_back(self, rulebook: Rulebook, published: StoredIndex) -> None:
        self.disturbed = correction_impact.disturbances(published, rulebook, self._inputs)
        if self.disturbed or any(notice.name not in self._accepted for notice in self.corrections):
            found = correction_impact.effect(
                published, rulebook, self._inputs.market, self.disturbed
            )
            # The same notice in other words is no reason for a commit.
            if self.disturbed or [f.name for f in found] != [f.name for f in self.corrections]:
                self.corrections = found

    def _check_continuity(
        self,
        rulebook: Rulebook,
        published: StoredIndex,
        start: dt.date | None,
        first_price: dt.date,
    ) -> None:
        calendar = self._inputs.market.calendars[rulebook.latest_rules.calendar]
        if start and calendar.on_or_after(start) != published.first_day:
            raise PipelineError(
                f"the store has it from {published.first_day}, so it cannot start on {start}. "
                "Leave out --start to go on, or use a new store."
            )
        stored = published.facts["rulebook"]
        if (stored["currency"], published.variants) != (
            rulebook.latest_rules.currency,
            list(rulebook.variants),
        ):
            raise RulebookError(
                "its currency or its variants have changed, so it cannot go on from what is "
                "published. Run `index-pipeline restate`, or undo the change."
            )
        if first_price > published.first_day:
            message = f"the prices now begin on {first_price}, after the index's first day"
            remedy = "Keep earlier files in the data folder: reviews and restatements read them."
            raise DataError([Finding("history_withdrawn", "error", message, remedy)])

    def _take(self, result: Assessment, rulebook: Rulebook, start: dt.date | None) -> None:
        outcome, self.calculation = self.outcome, result.calculation
        outcome.findings += result.stopped_by
        if not result.calculation or "levels" not in result.tables:
            return
        outcome.tables = result.tables
        self.fresh_warnings = commit_results.unseen(result.warnings, self._published)
        outcome.findings += [w for w in self.fresh_warnings if w.name not in self._accepted]
        first = result.calculation.first_day
        if self._published or first == start:
            return
        base = rulebook.base_date
        if start:
            why = f"the first calculation day from {start}"
        elif base and first == result.calculation.quotes.calendar.on_or_after(base):
            why = "its base date"
        else:
            why = "the first review that the data cover"
            why += f"; they do not reach back to its base date, {base}" if base else ""
        outcome.notes.append(f"{rulebook.id} starts on {first}, {why}.")
