"""What the checks find, and how it is shown."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Any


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

    @property
    def name(self) -> str:
        """What an operator passes to `accept`. The same fault has the same name in every run."""
        subject = [self.index_id, self.file, self.column]
        if self.security_id:
            subject = [self.security_id]
        parts = (self.code, *subject, self.date, self.fingerprint)
        return ":".join(str(part) for part in parts if part)

    def __str__(self) -> str:
        row = f"row {self.row}" if self.row else None
        column = self.column
        if column and not column.isupper():  # one in capitals is a currency's code
            column = f"column {column}"
        place = (self.index_id, self.file, row, column, self.security_id, self.date)
        where = ", ".join(str(part) for part in place if part)
        return f"{where}: {self.message}" if where else self.message


def describe(findings: Iterable[Finding], most: int | None = 10) -> str:
    """Write findings for a terminal: by code, errors first, and at most `most` of each code."""
    groups: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in findings:
        groups[finding.severity, finding.code].append(finding)
    lines = []
    for (severity, code), group in sorted(groups.items()):
        shown = group[:most]
        lines.append(f"{severity} {code} ({len(group)})")
        lines += [f"  {finding}" for finding in shown]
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
