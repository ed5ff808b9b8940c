"""Asset checks: the pipeline's findings, sorted by kind. The pipeline itself enforces them."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import dagster as dg

from index_pipeline.findings.finding import Finding
from index_pipeline.orchestration.asset_specs import raw_key
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.metadata import Metadata, as_table
from index_pipeline.quality.price_moves import BLOCKING_IN_MEMBERS
from index_pipeline.schema.inputs import INPUT_TABLES

_MOST_SHOWN = 20
_UP_TO_DATE = "up_to_date"
# These say that the request was wrong, and nothing about the index.
_REFUSALS = ("future_day", "refused")


@dataclass(frozen=True)
class CheckDefinition:
    """One asset check, and the finding codes that fail it."""

    name: str
    asset: str
    description: str
    codes: tuple[str, ...] = ()  # none: whatever no other kind of this severity has


_BLOCKING = (
    CheckDefinition(
        "weights_in_bounds",
        "weights",
        "Every review has members, and weights within the rulebook's bounds.",
        ("weights_infeasible", "empty_selection", "no_members"),
    ),
    CheckDefinition(
        "level_continuity",
        "levels",
        "No level jumps over a divisor change, or with a member's unit or split.",
        ("level_jump", *BLOCKING_IN_MEMBERS),
    ),
    CheckDefinition(
        "members_priced",
        "levels",
        "The day's files are in, and every member has a price and an FX rate.",
        ("prices_missing", "no_price", "no_rate", "unpriced_spin_off", "security_withdrawn"),
    ),
    CheckDefinition(
        "schema", "levels", "The rulebook, the inputs and the results have no other fault."
    ),
)
_WARNING = (
    CheckDefinition("caps_hold", "weights", "No review had to relax its caps.", ("caps_relaxed",)),
    CheckDefinition(
        "prices_current",
        "levels",
        "No member's close is carried for long.",
        ("stale_price", "prices_stop", "prices_missing"),
    ),
    CheckDefinition("rates_current", "levels", "No FX rate is carried for long.", ("stale_rate",)),
    CheckDefinition(
        "moves_explained",
        "levels",
        "No member moves far without a corporate action.",
        ("large_move", "unrecorded_split", "unrecorded_spin_off", *BLOCKING_IN_MEMBERS),
    ),
    CheckDefinition(
        "no_restatement_due",
        "levels",
        "No correction affects a published day or review.",
        ("restatement_due", "review_affected"),
    ),
    CheckDefinition("no_other_warnings", "levels", "No other warning is open."),
)


def raw_check_specs() -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(name, asset=raw_key(table), description=about, blocking=name == "schema")
        for table in INPUT_TABLES
        for name, about in (
            ("schema", "Every file can be read, and its rows fit the table's schema."),
            ("no_warnings", "No warning on this table's files is open."),
        )
    ]


def raw_results(findings: Sequence[Finding]) -> list[dg.AssetCheckResult]:
    results = []
    for table in INPUT_TABLES:
        own = [finding for finding in findings if table in _tables_of(finding)]
        errors = [finding for finding in own if finding.severity == "error"]
        warnings = [finding for finding in own if finding.severity == "warning"]
        results.append(_result(raw_key(table), "schema", errors, blocking=True))
        results.append(_result(raw_key(table), "no_warnings", warnings, blocking=False))
    return results


def _tables_of(finding: Finding) -> Iterable[str]:
    """A finding on the folder as a whole is every table's. One without a file is about closes."""
    file = (finding.file or "prices").lower().replace("-", "_").replace(" ", "_")
    return [table for table in INPUT_TABLES if file.startswith(table)] or INPUT_TABLES


def index_check_specs(index: PartitionedIndex) -> list[dg.AssetCheckSpec]:
    fresh = CheckDefinition(
        _UP_TO_DATE, "levels", "The last calculation day that is due is published."
    )
    return [
        dg.AssetCheckSpec(
            kind.name,
            asset=index.key(kind.asset),
            description=kind.description,
            blocking=kind in _BLOCKING,
        )
        for kind in (*_BLOCKING, *_WARNING, fresh)
    ]


def index_results(
    index: PartitionedIndex, findings: Iterable[Finding], last_day: dt.date | None, due_day: dt.date
) -> list[dg.AssetCheckResult]:
    found: dict[CheckDefinition, list[Finding]] = {kind: [] for kind in (*_BLOCKING, *_WARNING)}
    for finding in dict.fromkeys(f for f in findings if f.code not in _REFUSALS):
        kinds = _BLOCKING if finding.severity == "error" else _WARNING
        found[next((k for k in kinds if finding.code in k.codes), kinds[-1])].append(finding)
    fresh = dg.AssetCheckResult(
        asset_key=index.key("levels"),
        check_name=_UP_TO_DATE,
        passed=bool(last_day and last_day >= due_day),
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"last_published": str(last_day or "none"), "due": str(due_day)},
    )
    results = [
        _result(index.key(kind.asset), kind.name, own, blocking=kind in _BLOCKING)
        for kind, own in found.items()
    ]
    return [*results, fresh]


def without_blocking(results: Iterable[dg.AssetCheckResult]) -> list[dg.AssetCheckResult]:
    warning = dg.AssetCheckSeverity.WARN
    return [result if result.passed else result._replace(severity=warning) for result in results]


def _result(
    key: dg.AssetKey, name: str, findings: Sequence[Finding], blocking: bool
) -> dg.AssetCheckResult:
    metadata: Metadata = {"open": len(findings)}
    if findings:
        metadata["findings"] = as_table(
            [{"name": f.name, "finding": f, "remedy": f.remedy} for f in findings[:_MOST_SHOWN]]
        )
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=name,
        passed=not findings,
        severity=dg.AssetCheckSeverity.ERROR if blocking else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )
