"""Collects the errors of a calculation, so that one run can list them all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding


class Faults:
    """The errors met so far. Whoever notes one goes on with a stand-in, and publishes nothing."""

    def __init__(self) -> None:
        self._found: dict[tuple[object, ...], Finding] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    @property
    def findings(self) -> list[Finding]:
        """The errors, in the order in which they were met."""
        return list(self._found.values())

    def add(self, findings: Iterable[Finding]) -> None:
        """Note errors. One that lasts, such as a security's missing price, is noted once."""
        for finding in findings:
            subject = finding.security_id or (finding.date, finding.column)
            self._found.setdefault((finding.code, subject, finding.file, finding.row), finding)

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note a DataError of the block, in place of raising it."""
        try:
            yield
        except DataError as error:
            self.add(error.findings)

    @contextmanager
    def added_to_any_error(self) -> Iterator[None]:
        """If the block cannot go on at all, let its DataError list the earlier errors too."""
        try:
            yield
        except DataError as error:
            self.add(error.findings)
            raise DataError(self.findings) from None
