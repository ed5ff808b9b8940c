"""Which findings people are shown one by one, and which are only counted."""

from collections import Counter
from collections.abc import Iterable, Sequence

from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity

ON_ONE_CURRENCY = (MarketCode.RATE_JUMP, MarketCode.LARGE_RATE_MOVE)
# Nobody knows whose row that is, so it may be a member's.
_MAY_BE_MISTYPED = (MarketCode.UNKNOWN_INDEX, MarketCode.UNKNOWN_SECURITY)
_MOST_CODES_COUNTED = 4


def touches_no_index(finding: Finding) -> bool:
    """Tell whether a finding is a warning on a security or currency that no index holds.

    A warning on a whole file may touch any index.
    """
    if finding.index_id or finding.severity == Severity.ERROR:
        return False
    if finding.code in _MAY_BE_MISTYPED:
        return False
    return bool(finding.security_id) or finding.code in ON_ONE_CURRENCY


def split_by_reach(findings: Iterable[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Split findings into those to show, and those that touch no index."""
    shown, outside = [], []
    for finding in findings:
        if touches_no_index(finding):
            outside.append(finding)
        else:
            shown.append(finding)
    return shown, outside


def counts_by_code(findings: Sequence[Finding]) -> str:
    """Count findings by their commonest codes: `812 unrecorded_split, 3 resumed_id`."""
    commonest = Counter(finding.code for finding in findings).most_common(_MOST_CODES_COUNTED)
    parts = [f"{count:,} {code}" for code, count in commonest]
    others = len(findings) - sum(count for _, count in commonest)
    if others:
        parts.append(f"{others:,} other")
    return ", ".join(parts)


def outside_line(findings: Sequence[Finding], how_to_list: str) -> str:
    """Sum up in one line the findings that touch no index."""
    return f"Touching no index so far: {counts_by_code(findings)}. `{how_to_list}` lists them."
