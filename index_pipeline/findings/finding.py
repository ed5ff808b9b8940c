"""What the checks find, and how it is shown."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any


class Severity(StrEnum):
    """An error stops publication; a warning does not."""

    ERROR = "error"
    WARNING = "warning"


@dataclass(frozen=True)
class Finding:
    """One fault or doubt. An error stops publication; a warning does not."""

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

    @property
    def name(self) -> str:
        """What an operator passes to `accept`. The same fault has the same name in every run."""
        subject = (
            [self.security_id] if self.security_id else [self.index_id, self.file, self.column]
        )
        return ":".join(str(part) for part in (self.code, *subject, self.date) if part)

    def __str__(self) -> str:
        place = (
            self.index_id,
            self.file,
            self.row and f"row {self.row}",
            self.column and (self.column if self.column.isupper() else f"column {self.column}"),
            self.security_id,
            self.date,
        )
        where = ", ".join(str(part) for part in place if part)
        return f"{where}: {self.message}" if where else self.message


def describe(findings: Iterable[Finding], most: int | None = 10) -> str:
    """Findings grouped by kind, errors first, with at most `most` of each kind spelled out."""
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
        lines += [f"  Remedy: {text}" for text in dict.fromkeys(f.remedy for f in shown) if text]
    return "\n".join(lines)


def finding_from(written: dict[str, Any]) -> Finding:
    """From its JSON form."""
    day = written["date"] and dt.date.fromisoformat(written["date"])
    return replace(Finding(**written), date=day)


FINDING_COLUMNS = ("name", *Finding.__dataclass_fields__)


def as_row(finding: Finding) -> dict[str, Any]:
    return {column: getattr(finding, column) for column in FINDING_COLUMNS}
