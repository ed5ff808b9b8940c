"""Collects what is wrong with one file, in bounded memory."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding, Severity

MAX_LISTED_FAULTS = 5_000  # faults per file; after these, one per security
MAX_FAULTY_SECURITIES = 50_000


@dataclass
class FileFault(Exception):
    """A fault that keeps the whole file from being loaded."""

    code: str  # a FileCode, or its value
    message: str
    remedy: str
    row: int | None = None
    column: str | None = None

    def finding(self, file: str) -> Finding:
        """The fault as an error of the file with this name."""
        code = FileCode(self.code)
        return code.finding(self.message, self.remedy, file=file, row=self.row, column=self.column)


def unfinished(why: str, row: int | None = None, otherwise: str = "") -> FileFault:
    """The fault of a file that is cut off. `otherwise` is the remedy in case it is whole."""
    remedy = f"Run again when it is complete, or get the file again. {otherwise}".strip()
    return FileFault(
        FileCode.INCOMPLETE_FILE, f"is cut off or still being written: {why}", remedy, row
    )


@dataclass(frozen=True)
class RowFault:
    """One kind of fault, and the rows of a batch that have it."""

    where: np.ndarray  # true for each row that has the fault
    code: FileCode
    column: str | None
    message: Callable[[int], str]  # from the row's place in the batch
    remedy: str

    def spread(self, places: np.ndarray, count: int) -> "RowFault":
        """The same fault in a batch of `count` rows, when only those at `places` were checked."""
        where = np.zeros(count, bool)
        where[places] = self.where
        return replace(
            self, where=where, message=lambda at: self.message(int(np.searchsorted(places, at)))
        )


def mask(values: pa.Array) -> np.ndarray:
    """Arrow's flags as NumPy's, with null as false."""
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def shown(value: object) -> str:
    """A user's value as a message quotes it: in quotation marks, and cut short if it is long."""
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return repr(text if len(text) <= 60 else f"{text[:60]}...")


class FaultLog:
    """Collects the findings of one file while it is read."""

    def __init__(self, file: str) -> None:
        self.file = file
        self._new: list[Finding] = []
        self._count = 0
        self._unlisted = 0
        self._securities: set[str | None] = set()
        self._warned: set[tuple[str, str | None]] = set()

    def warn(self, code: FileCode, message: str, remedy: str, column: str | None = None) -> None:
        """Record a warning, once for each code and column."""
        if (code, column) not in self._warned:
            self._warned.add((code, column))
            finding = code.finding(message, remedy, file=self.file, column=column)
            self._new.append(replace(finding, severity=Severity.WARNING))

    def warn_of_rows(
        self, fault: RowFault, rows: np.ndarray, ids: pa.Array, dates: pa.Array
    ) -> None:
        """Do as `add`, for a fault that is only a warning, and so takes no error's place."""
        for at in np.flatnonzero(fault.where)[:MAX_LISTED_FAULTS].tolist():
            row = {"security_id": ids[at].as_py(), "date": dates[at].as_py()}
            row |= {"source_file": self.file, "source_row": int(rows[at])}
            self._new.append(fault.code.at_row(row, fault.message(at), fault.remedy))

    def add(self, fault: RowFault, rows: np.ndarray, ids: pa.Array, dates: pa.Array) -> None:
        """Record an error for each row that has the fault, up to the limit for a file.

        `rows`, `ids` and `dates` give the row number, security_id and date of each row of the
        batch.
        """
        places = np.flatnonzero(fault.where)
        room = max(MAX_LISTED_FAULTS - self._count, 0)
        for place in places[:room].tolist():
            self._list(fault, place, rows, ids[place].as_py(), dates[place].as_py())
        rest = places[room:]
        if not len(rest):
            return
        self._unlisted += len(rest)
        # Each security keeps an error, so that the summary itself need not stop a run.
        encoded = pc.dictionary_encode(ids.take(rest).cast(pa.string()), null_encoding="encode")
        _, first_of_each = np.unique(encoded.indices.to_numpy(), return_index=True)
        for place in rest[first_of_each].tolist():
            security_id = ids[place].as_py()
            if security_id not in self._securities:
                self._list(fault, place, rows, security_id, dates[place].as_py())
                self._unlisted -= 1
            if len(self._securities) > MAX_FAULTY_SECURITIES:
                message = (
                    f"has faults in over {MAX_FAULTY_SECURITIES:,} securities, "
                    "so the rest of it is not read"
                )
                raise FileFault(FileCode.OVER_LIMIT, message, "Correct the faults that are listed.")

    def _list(
        self,
        fault: RowFault,
        place: int,
        rows: np.ndarray,
        security_id: str | None,
        date: dt.date | None,
    ) -> None:
        self._count += 1
        self._securities.add(security_id)
        finding = fault.code.finding(
            fault.message(place),
            fault.remedy,
            security_id=security_id,
            date=date,
            file=self.file,
            row=int(rows[place]),
            column=fault.column,
        )
        self._new.append(finding)

    def summarise(self) -> None:
        """Say how many faults were left unlisted, if any. Call it at the end of the file."""
        if self._unlisted:
            message = f"{self._unlisted:,} more faults of the listed securities are not shown"
            self.warn(FileCode.MORE_FAULTS, message, "Correct the listed ones, and check again.")

    def take(self) -> list[Finding]:
        """Hand over the findings since the last call, in the order of the file's rows."""
        new = self._new
        self._new = []
        return sorted(new, key=lambda finding: finding.row or 0)
