"""`status`: how far each index has got, and whether it needs an operator."""

import datetime as dt
from dataclasses import dataclass, fields
from enum import StrEnum
from zoneinfo import ZoneInfo

from index_pipeline.common.arrow import as_tuples, read_parquet
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.market.calendars import Calendar
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.pipeline.kinds import kind_class
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

_LEVEL_COLUMNS = ("date", "variant", "level")
_LAST_ROWS = 2 * len(VARIANTS)  # enough for two days, as levels are stored in order of date


class IndexStatus(StrEnum):
    """What an index's findings mean for it. Being overdue is told apart from this."""

    OK = "ok"
    RESTATEMENT_DUE = "restatement due"
    STOPPED = "stopped"


@dataclass(frozen=True)
class StatusRow:
    """One index's row of `status`. What needs a published day is None without one."""

    index_id: str
    state: IndexStatus
    last_day: dt.date | None
    next_selection: dt.date | None
    next_effective: dt.date | None
    open_errors: int
    open_warnings: int
    variant: str | None  # the index's first, which the next two are of
    last_level: float | None
    last_return: float | None  # since the level before, as a fraction
    overdue_days: int  # calculation days whose time of publication has passed


STATUS_COLUMNS = tuple(field.name for field in fields(StatusRow))


def next_review_of(stored_index: StoredIndex) -> ReviewDates | None:
    """Find a stored index's next scheduled review."""
    return kind_class(stored_index).next_review(stored_index)


def due_day(rulebook: Rulebook, calendar: Calendar, moment: dt.datetime) -> dt.date:
    """Find the last calculation day whose time of publication has come, up to the end date."""
    zone = ZoneInfo(rulebook.rules_on(moment.date()).timezone)
    local = moment.astimezone(zone)
    day = local.date()
    if local.time() < rulebook.rules_on(day).publish_at:
        day -= ONE_DAY
    return calendar.on_or_before(min(day, rulebook.latest_rules.end_date or day))


def index_statuses(commit: Commit, moment: dt.datetime | None = None) -> list[StatusRow]:
    """Describe each index of a commit. Days are overdue as of `moment`, by default now."""
    return [index_status(commit, index_id, moment) for index_id in index_ids(commit)]


def index_status(commit: Commit, index_id: str, moment: dt.datetime | None = None) -> StatusRow:
    """Describe one index of a commit. Days are overdue as of `moment`, by default now."""
    stored_index = StoredIndex.find(commit, index_id)
    findings = open_findings(commit, index_id)
    errors = [finding for finding in findings if finding.severity == Severity.ERROR]
    review, level, day_return, overdue_days = None, None, None, 0
    if stored_index:
        review = next_review_of(stored_index)
        level, day_return = _last_level_and_return(stored_index)
        overdue_days = _overdue_days(stored_index, moment or dt.datetime.now(dt.UTC))
    return StatusRow(
        index_id=index_id,
        state=_state(findings),
        last_day=stored_index.last_day if stored_index else None,
        next_selection=review.selection_date if review else None,
        next_effective=review.effective_date if review else None,
        open_errors=len(errors),
        open_warnings=len(findings) - len(errors),
        variant=stored_index.variants[0] if stored_index else None,
        last_level=level,
        last_return=day_return,
        overdue_days=overdue_days,
    )


def _state(findings: list[Finding]) -> IndexStatus:
    if any(finding.severity == Severity.ERROR for finding in findings):
        return IndexStatus.STOPPED
    if any(finding.code == CorrectionCode.RESTATEMENT_DUE for finding in findings):
        return IndexStatus.RESTATEMENT_DUE
    return IndexStatus.OK


def _last_level_and_return(stored_index: StoredIndex) -> tuple[float | None, float | None]:
    # Each part has a day or more, so the last two have both levels.
    level_on = {}
    for part in stored_index.section.tables["levels"][-2:]:
        rows = read_parquet(part.path, _LEVEL_COLUMNS)[-_LAST_ROWS:]
        for day, variant, level in as_tuples(rows, *_LEVEL_COLUMNS):
            if variant == stored_index.variants[0]:
                level_on[day] = level
    levels = [level_on[day] for day in sorted(level_on)]
    if not levels:
        return None, None
    if len(levels) == 1 or not levels[-2]:
        return levels[-1], None
    return levels[-1], levels[-1] / levels[-2] - 1


def _overdue_days(stored_index: StoredIndex, moment: dt.datetime) -> int:
    due = _due_day_with_parents(stored_index, moment)
    return len(_calendar_of(stored_index).between(stored_index.last_day + ONE_DAY, due))


def _due_day_with_parents(stored_index: StoredIndex, moment: dt.datetime) -> dt.date:
    """A derived index's day is not due before that day of its parents is."""
    calendar = _calendar_of(stored_index)
    due = due_day(stored_index.rulebook, calendar, moment)
    for parent_id in stored_index.metadata.parent_commits:
        parent = StoredIndex.find(stored_index.commit, parent_id)
        if not parent:
            continue
        awaited = _calendar_of(parent).after(_due_day_with_parents(parent, moment))
        if awaited <= (parent.rulebook.latest_rules.end_date or awaited):
            due = min(due, calendar.before(awaited))
    return due


def _calendar_of(stored_index: StoredIndex) -> Calendar:
    return stored_index.latest_calendars[stored_index.rulebook.latest_rules.calendar]
