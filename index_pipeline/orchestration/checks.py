"""Asset checks: the pipeline's findings, sorted by kind. The pipeline itself enforces them."""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import dagster as dg
import pyarrow.compute as pc

from index_pipeline.common.arrow import read_parquet
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.codes.orchestration import OrchestrationCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.orchestration.asset_specs import as_text, raw_key
from index_pipeline.orchestration.delivering import arrivals
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.metadata import Metadata, as_table
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.correction_impact import NOTICE_CODES
from index_pipeline.pipeline.drafts.preview import Preview
from index_pipeline.pipeline.drafts.universe_schema import faults_in_own_columns
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.store.stored_index import StoredIndex

_MOST_SHOWN = 20
# These say that the request was wrong, and nothing about the index.
_REFUSALS = (RunCode.FUTURE_DAY, RunCode.REFUSED)


@dataclass(frozen=True)
class CheckDefinition:
    """One asset check, and the finding codes that fail it."""

    name: str
    asset: str
    description: str
    codes: tuple[str, ...] = ()


_JUMPS = (
    MarketCode.SPLIT_NOT_IN_PRICE,
    MarketCode.ACTION_NOT_IN_PRICE,
    MarketCode.HUNDREDFOLD_JUMP,
)
_UNIVERSE_SCHEMA = CheckDefinition(
    "schema",
    "universe",
    "pandera finds the key unique, and every column that the rulebook reads sound.",
    (OrchestrationCode.UNIVERSE_SCHEMA,),
)
_OTHER_ERRORS = CheckDefinition(
    "schema", "levels", "The rulebook, the inputs and the results have no other fault."
)
_BLOCKING = (
    _UNIVERSE_SCHEMA,
    CheckDefinition(
        "weights_in_bounds",
        "weights",
        "Every review has members, and weights within the rulebook's bounds.",
        (
            CalculationCode.WEIGHTS_INFEASIBLE,
            CalculationCode.EMPTY_SELECTION,
            CalculationCode.NO_MEMBERS,
            CalculationCode.CANNOT_SIZE,
        ),
    ),
    CheckDefinition(
        "level_continuity",
        "levels",
        "No level jumps over a divisor change, or with a member's unit or split.",
        (CalculationCode.LEVEL_JUMP, MemberCode.LEVEL_MOVE, MarketCode.UNRECORDED_SPLIT, *_JUMPS),
    ),
    CheckDefinition(
        "members_priced",
        "levels",
        "The day's files are in, and every member has a price and an FX rate.",
        (
            MemberCode.PRICES_MISSING,
            MemberCode.REPEATED_CLOSES,
            CalculationCode.NO_PRICE,
            CalculationCode.NO_RATE,
            CalculationCode.UNPRICED_SPIN_OFF,
            CalculationCode.SECURITY_WITHDRAWN,
        ),
    ),
    _OTHER_ERRORS,
)
_MOVES_EXPLAINED = CheckDefinition(
    "moves_explained",
    "levels",
    "No member moves far without a corporate action.",
    (
        MarketCode.LARGE_MOVE,
        MemberCode.UNUSUAL_MOVE,
        MarketCode.UNRECORDED_SPLIT,
        MarketCode.UNRECORDED_SPIN_OFF,
        *_JUMPS,
    ),
)
_NO_RESTATEMENT_DUE = CheckDefinition(
    "no_restatement_due",
    "levels",
    "No correction affects a published day or review.",
    (CorrectionCode.RESTATEMENT_DUE, CorrectionCode.REVIEW_AFFECTED),
)
_OTHER_WARNINGS = CheckDefinition("no_other_warnings", "levels", "No other warning is open.")
_WARNING = (
    CheckDefinition(
        "caps_hold", "weights", "No review had to relax its caps.", (CalculationCode.CAPS_RELAXED,)
    ),
    CheckDefinition(
        "prices_current",
        "levels",
        "No member's close is carried for long.",
        (
            MemberCode.STALE_PRICE,
            MemberCode.PRICES_STOP,
            MemberCode.PRICES_MISSING,
            MemberCode.REPEATED_CLOSES,
        ),
    ),
    CheckDefinition(
        "rates_current", "levels", "No FX rate is carried for long.", (MemberCode.STALE_RATE,)
    ),
    _MOVES_EXPLAINED,
    _NO_RESTATEMENT_DUE,
    _OTHER_WARNINGS,
)
_UP_TO_DATE = CheckDefinition(
    "up_to_date", "levels", "The last calculation day that is due is published."
)
_ALL_ARRIVED = CheckDefinition(
    "all_arrived", "delivery", "No file is due, has failed to go out, or waits for approval."
)
_CHECKS = (*_BLOCKING, *_WARNING)
# A derived index has no members and no reviews to check.
_CHECKS_OF_DERIVED = (_OTHER_ERRORS, _NO_RESTATEMENT_DUE, _OTHER_WARNINGS)


def _checks_of(index: PartitionedIndex) -> Sequence[CheckDefinition]:
    return _CHECKS_OF_DERIVED if index.rulebook.is_derived else _CHECKS


def checks_failed_by(
    finding: Finding, among: Sequence[CheckDefinition] = _CHECKS
) -> list[CheckDefinition]:
    """Sort one of an index's findings. A code that no check names goes to the check for others."""
    if finding.code in _REFUSALS:
        return []
    naming = [check for check in among if finding.code in check.codes]
    if finding.severity == Severity.WARNING:
        return [check for check in naming if check in _WARNING] or [_OTHER_WARNINGS]
    failed = [check for check in naming if check in _BLOCKING] or [_OTHER_ERRORS]
    # A move or a correction is no less open for being large enough to stop the index.
    return failed + [check for check in naming if check in (_MOVES_EXPLAINED, _NO_RESTATEMENT_DUE)]


def raw_check_specs() -> list[dg.AssetCheckSpec]:
    """Describe the checks on the input tables."""
    return [
        dg.AssetCheckSpec(name, asset=raw_key(table), description=about, blocking=name == "schema")
        for table in INPUT_TABLES
        for name, about in (
            ("schema", "Every file can be read, and its rows fit the table's schema."),
            ("no_warnings", "No warning on this table's files is open."),
        )
    ]


def raw_results(findings: Sequence[Finding]) -> list[dg.AssetCheckResult]:
    """Sort the data folder's findings into the checks on its tables."""
    results = []
    for table in INPUT_TABLES:
        own = [finding for finding in findings if table in _tables_of(finding)]
        errors = [finding for finding in own if finding.severity == Severity.ERROR]
        warnings = [finding for finding in own if finding.severity == Severity.WARNING]
        results.append(_result(raw_key(table), "schema", errors, blocking=True))
        results.append(_result(raw_key(table), "no_warnings", warnings, blocking=False))
    return results


def _tables_of(finding: Finding) -> Iterable[str]:
    """A finding on the folder as a whole is every table's. One without a file is about closes."""
    file = (finding.file or "prices").lower().replace("-", "_").replace(" ", "_")
    return [table for table in INPUT_TABLES if file.startswith(table)] or INPUT_TABLES


def index_check_specs(index: PartitionedIndex, assets: Collection[str]) -> list[dg.AssetCheckSpec]:
    """Describe the checks on some of an index's assets."""
    return [
        dg.AssetCheckSpec(
            check.name,
            asset=index.key(check.asset),
            description=check.description,
            blocking=check in _BLOCKING,
        )
        for check in (*_checks_of(index), _UP_TO_DATE, _ALL_ARRIVED)
        if check.asset in assets
    ]


def index_results(
    view: StoreView,
    index: PartitionedIndex,
    assets: Collection[str] = ("universe", "weights", "levels", "delivery"),
    of_this_step: Sequence[Finding] = (),
    drafted: Preview | None = None,
) -> list[dg.AssetCheckResult]:
    """Evaluate the checks on some assets, from the store and from what a step has just found.

    Of an index with no days, neither stored nor drafted, a check can fail but not pass.
    """
    stored, why_unchecked = view.stored(index.id), None
    findings = open_findings(view.head, index.id) if view.head else []
    if drafted and drafted.days:  # a step that has succeeded has put right what stopped it before
        findings = [finding for finding in findings if finding.severity != Severity.ERROR]
    if "universe" in assets and stored and not (drafted and drafted.tables):
        findings += _faults_of_stored_universe(stored)
    if "levels" in assets and stored:
        # The store has a correction on record only once the index has run on it.
        try:
            findings = _with_corrections(findings, view.corrections(stored))
        except PipelineError as error:
            why_unchecked = str(error)

    found: dict[CheckDefinition, list[Finding]] = {check: [] for check in _checks_of(index)}
    for finding in dict.fromkeys([*of_this_step, *findings]):
        if finding.name not in view.accepted:
            for check in checks_failed_by(finding, _checks_of(index)):
                found[check].append(finding)
    results = []
    for check, own in found.items():
        key = index.key(check.asset)
        if check.asset not in assets:
            continue
        if not own and check is _NO_RESTATEMENT_DUE and why_unchecked:
            results.append(_not_checked(key, check.name, why_unchecked))
        elif own or stored or (drafted and drafted.days):
            results.append(_result(key, check.name, own, blocking=check in _BLOCKING))
        else:
            results.append(_not_checked(key, check.name, "the index has no days yet."))
    if _UP_TO_DATE.asset in assets:
        results.append(_up_to_date(view, index, stored))
    if _ALL_ARRIVED.asset in assets and index.delivers:
        results.append(_all_arrived(view, index))
    return results


def _with_corrections(findings: list[Finding], corrections: list[Finding]) -> list[Finding]:
    """Put in the corrections as they are now. One that stopped the index stands till it runs."""
    kept = [f for f in findings if f.code not in NOTICE_CODES or f.severity == Severity.ERROR]
    names = {finding.name for finding in kept}
    return kept + [correction for correction in corrections if correction.name not in names]


def _up_to_date(
    view: StoreView, index: PartitionedIndex, stored: StoredIndex | None
) -> dg.AssetCheckResult:
    due_day = index.due_day(dt.datetime.now(dt.UTC), view.calendars)
    last_day = stored.last_day if stored else None
    return dg.AssetCheckResult(
        asset_key=index.key(_UP_TO_DATE.asset),
        check_name=_UP_TO_DATE.name,
        passed=bool(last_day and last_day >= due_day),
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"last_published": str(last_day or "none"), "due": str(due_day)},
    )


def _all_arrived(view: StoreView, index: PartitionedIndex) -> dg.AssetCheckResult:
    key, arrived = index.key(_ALL_ARRIVED.asset), arrivals(view.deployment.store, index.id)
    if not arrived:
        return _not_checked(key, _ALL_ARRIVED.name, "no delivery has been tried yet.")
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=_ALL_ARRIVED.name,
        passed=not arrived.outstanding,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"outstanding": "\n".join(arrived.outstanding) or "none"},
    )


def _not_checked(key: dg.AssetKey, name: str, why: str) -> dg.AssetCheckResult:
    """Dagster knows only passed and failed, and no result would leave an older one showing."""
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=name,
        passed=False,
        severity=dg.AssetCheckSeverity.WARN,
        description=f"Not checked: {as_text(why)}",
    )


def _faults_of_stored_universe(stored: StoredIndex) -> list[Finding]:
    """Between reviews there is no new universe, so the check is of the latest one."""
    parts = stored.section.tables.get("universe")
    if not parts:
        return []
    rows = read_parquet(parts[-1].path)
    rows = rows.filter(pc.field("date") == pc.max(rows["date"]))
    return faults_in_own_columns(rows, stored.rulebook.columns)


def without_blocking(results: Iterable[dg.AssetCheckResult]) -> list[dg.AssetCheckResult]:
    """Turn failures into warnings, so that they are shown and stop no step."""
    warning = dg.AssetCheckSeverity.WARN
    return [result if result.passed else result._replace(severity=warning) for result in results]


def _result(
    key: dg.AssetKey, name: str, findings: Sequence[Finding], blocking: bool
) -> dg.AssetCheckResult:
    metadata: Metadata = {"open": len(findings)}
    if findings:
        by_impact = sorted(findings, key=lambda finding: -abs(finding.impact_bp or 0))
        metadata["findings"] = as_table(
            [
                {
                    "name": f.name,
                    "impact_bp": f.impact_bp and round(f.impact_bp, 2),
                    "finding": f,
                    "remedy": f.remedy,
                }
                for f in by_impact[:_MOST_SHOWN]
            ]
        )
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=name,
        passed=not findings,
        severity=dg.AssetCheckSeverity.ERROR if blocking else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )
