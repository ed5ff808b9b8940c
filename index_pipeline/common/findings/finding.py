"""What the checks find, and how it is shown."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Severity(StrEnum):
    """An error stops publication; a warning does not."""

    ERROR = "error"
    WARNING = "warning"


@dataclass(frozen=True)
class Finding:
    """One error or warning: what was found, where, and what to do about it.

    Make one from its declared code, with `FindingCode.finding`.
    """

    code: str
    severity: str  # a Severity
    message: str
    remedy: str = ""
    security_id: str | None = None
    date: dt.date | None = None
    file: str | None = None
    row: int | None = None
    column: str | None = None
    index_id: str | None = None
    # How far the fault could move the level of `index_id`, in basis points; never negative.
    impact_bp: float | None = None
    # Tells apart findings that agree in code, subject and day, so that accepting one does not
    # accept the next. It ends the name.
    fingerprint: str | None = None
    # If the doubt is real, the fraction by which the security or currency is valued too high:
    # -0.9 after a 10-for-1 split that is not recorded. With a weight, it gives `impact_bp`.
    value_error: float | None = None

    @property
    def name(self) -> str:
        """What an operator passes to `accept`. The same fault has the same name in every run."""
        subject = [self.index_id, self.file, self.column]
        if self.security_id:
            subject = [self.security_id]
        parts = (self.code, *subject, self.date, self.fingerprint)
        return ":".join(str(part) for part in parts if part)

    @property
    def fault(self) -> tuple[object, ...]:
        """What the findings of one fault share, in the data and in each index that it touches."""
        if self.security_id:
            return self.code, self.security_id, self.date, self.column
        return self.code, self.file, self.date, self.column, self.message

    def __str__(self) -> str:
        row = f"row {self.row}" if self.row else None
        column = self.column
        if column and not column.isupper():  # one in capitals is a currency's code
            column = f"column {column}"
        place = (self.index_id, self.file, row, column, self.security_id, self.date)
        where = ", ".join(str(part) for part in place if part)
        return f"{where}: {self.message}" if where else self.message


def by_impact(findings: Iterable[Finding]) -> list[Finding]:
    """Sort findings as people should read them: errors first, then by impact.

    Those with no impact come last, an index's before the data's, and keep their order.
    """

    def rank(finding: Finding) -> tuple[bool, float, bool]:
        return finding.severity != Severity.ERROR, -(finding.impact_bp or 0), not finding.index_id

    return sorted(findings, key=rank)


def once_each(findings: Iterable[Finding]) -> list[Finding]:
    """Merge what several indices found alike, for people to read. The largest impact stands."""
    alike: dict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for finding in by_impact(findings):
        alike[finding.fault, finding.severity, finding.message, finding.row].append(finding)
    merged = []
    for same in alike.values():
        index_ids = dict.fromkeys(finding.index_id for finding in same if finding.index_id)
        merged.append(replace(same[0], index_id=" and ".join(index_ids) or None))
    return merged


def impact_in_words(finding: Finding) -> str:
    """Write a finding's impact to end its line with; '' if it has none."""
    if finding.impact_bp is None:
        return ""
    decimals = 1 if finding.impact_bp < 10 else 0
    return f" [{finding.impact_bp:,.{decimals}f} bp]"


def printable(text: str) -> str:
    """Blank the control characters of a line, so that users' text cannot steer a terminal."""
    return _CONTROL.sub(" ", text)


def describe(findings: Iterable[Finding], most: int | None = 10) -> str:
    """Write findings for a terminal: by code, in order of impact, at most `most` of each code."""
    groups: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in once_each(findings):
        groups[finding.severity, finding.code].append(finding)
    lines = []
    for (severity, code), group in groups.items():
        shown = group[:most]
        lines.append(f"{severity} {code} ({len(group)})")
        lines += [f"  {finding}{impact_in_words(finding)}" for finding in shown]
        if len(group) > len(shown):
            lines.append(f"  ... and {len(group) - len(shown)} more")
        remedies = dict.fromkeys(finding.remedy for finding in shown if finding.remedy)
        lines += [f"  Remedy: {remedy}" for remedy in remedies]
    return "\n".join(lines)


def finding_from(written: dict[str, Any]) -> Finding:
    """Rebuild a finding from its fields as JSON holds them."""
    day = dt.date.fromisoformat(written["date"]) if written["date"] else None
    return replace(Finding(**written), date=day)


FINDING_COLUMNS = ("name", *(field.name for field in fields(Finding)))


def as_row(finding: Finding) -> dict[str, Any]:
    """Give a finding as a table's row, with the columns of FINDING_COLUMNS."""
    return {column: getattr(finding, column) for column in FINDING_COLUMNS}
