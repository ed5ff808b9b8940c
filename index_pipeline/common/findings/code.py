"""How a finding's code is declared."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from index_pipeline.common.declared_enum import DeclaredEnum
from index_pipeline.common.findings.finding import Finding, Severity


@dataclass(frozen=True)
class CodeDefinition:
    """What is fixed about a code."""

    severity: Severity
    meaning: str  # its line in docs/findings.md
    # An error that rests on a judgement can be overruled with `accept`. With any other error
    # there is no right level to publish.
    can_be_accepted: bool


def error(meaning: str, *, can_be_accepted: bool = False) -> CodeDefinition:
    """Declare a code that stops publication."""
    return CodeDefinition(Severity.ERROR, meaning, can_be_accepted)


def warning(meaning: str) -> CodeDefinition:
    """Declare a code that is reported, and does not stop publication."""
    return CodeDefinition(Severity.WARNING, meaning, can_be_accepted=True)


class FindingCode(DeclaredEnum):
    """The base of the enums in `findings.codes`.

    A subclass's docstring heads its section of docs/findings.md: a title, then any paragraph.
    Subclasses with one docstring share a section, and codes with one definition share a row.
    """

    definition: CodeDefinition

    def at_row(
        self, row: Mapping[str, Any], message: str, remedy: str, date: str = "date", **more: Any
    ) -> Finding:
        """Report a stored input row, with its place in the user's file. `date` names a column."""
        subject = {"security_id": row.get("security_id"), "date": row[date]}
        place = {"file": row["source_file"], "row": row["source_row"]}
        return self.finding(message, remedy, **subject, **place, **more)

    def finding(
        self,
        message: str,
        remedy: str = "",
        *,
        security_id: str | None = None,
        date: dt.date | None = None,
        file: str | None = None,
        row: int | None = None,
        column: str | None = None,
        index_id: str | None = None,
        impact_bp: float | None = None,
        fingerprint: str | None = None,
        value_error: float | None = None,
    ) -> Finding:
        """Report one case of this code, with its declared severity."""
        return Finding(
            code=str(self),
            severity=self.definition.severity,
            message=message,
            remedy=remedy,
            security_id=security_id,
            date=date,
            file=file,
            row=row,
            column=column,
            index_id=index_id,
            impact_bp=impact_bp,
            fingerprint=fingerprint,
            value_error=value_error,
        )
