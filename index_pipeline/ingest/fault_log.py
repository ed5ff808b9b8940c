"""Collects what is wrong with one file, in bounded memory."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.findings.finding import Finding

SPELLED_OUT = 5_000  # faults per file; after these, one per security
MAX_FAULTY_SECURITIES = 50_000


@dataclass
class FileFault(Exception):
    """A fault that makes the whole file unfit."""

    code: str
    message: str
    remedy: str
    row: int | None = None
    column: str | None = None

    def finding(self, file: str) -> Finding:
        return Finding(
            self.code, "error", self.message, self.remedy, None, None, file, self.row, self.column
        )


def unfinished(why: str, row: int | None = None, otherwise: str = "") -> FileFault:
    remedy = f"Run again when it is complete, or get the file again. {otherwise}".strip()
    return FileFault("incomplete_file", f"is cut off or still being written: {why}", remedy, row)


@dataclass(frozen=True)
class RowFault:
    """One cause, and the rows of a batch that have it."""

    where: np.ndarray  # a mask
    code: str
    column: str | None
    message: Callable[[int], str]  # of the row's place in the batch
    remedy: str

    def spread(self, places: np.ndarray, count: int) -> "RowFault":
        """The fault in a batch of `count` rows, having been found among those at `places`."""
        where = np.zeros(count, bool)
        where[places] = self.where
        return replace(
            self, where=where, message=lambda at: self.message(int(np.searchsorted(places, at)))
        )


def mask(values: pa.Array) -> np.ndarray:
    """Arrow's flags as NumPy's, with null as false."""
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def shown(value: object) -> str:
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return repr(text if len(text) <= 60 else f"{text[:60]}...")


class FaultLog:
    def __init__(self, file: str) -> None:
        self.file = file
        self._new: list[Finding] = []
        self._count = 0
        self._unlisted = 0
        self._securities: set[str | None] = set()
        self._warned: set[tuple[str, str | None]] = set()

    def warn(self, code: str, message: str, remedy: str, column: str | None = None) -> None:
        if (code, column) not in self._warned:
            self._warned.add((code, column))
            warning = Finding(code, "warning", message, remedy, file=self.file, column=column)
            self._new.append(warning)

    def add(self, fault: RowFault, rows: np.ndarray, ids: pa.Array, dates: pa.Array) -> None:
        places = np.flatnonzero(fault.where)
        room = max(SPELLED_OUT - self._count, 0)
        for place in places[:room].tolist():
            self._list(fault, place, rows, ids[place].as_py(), dates[place].as_py())
        rest = places[room:]
        if not len(rest):
            return
        self._unlisted += len(rest)
        # Each security keeps an error, so that the summary itself need not stop a run.
        codes = pc.dictionary_encode(ids.take(rest).cast(pa.string()), null_encoding="encode")
        for place in rest[np.unique(codes.indices.to_numpy(), return_index=True)[1]].tolist():
            if (security := ids[place].as_py()) not in self._securities:
                self._list(fault, place, rows, security, dates[place].as_py())
                self._unlisted -= 1
            if len(self._securities) > MAX_FAULTY_SECURITIES:
                message = f"has faults in over {MAX_FAULTY_SECURITIES:,} securities; not read on"
                raise FileFault("over_limit", message, "Correct the faults that are listed.")

    def _list(
        self,
        fault: RowFault,
        place: int,
        rows: np.ndarray,
        security: str | None,
        date: dt.date | None,
    ) -> None:
        self._count += 1
        self._securities.add(security)
        where = (security, date, self.file, int(rows[place]), fault.column)
        self._new.append(Finding(fault.code, "error", fault.message(place), fault.remedy, *where))

    def summarise(self) -> None:
        if self._unlisted:
            message = f"{self._unlisted:,} more faults of the listed securities are not shown"
            self.warn("more_faults", message, "Correct the listed ones, and check again.")

    def take(self) -> list[Finding]:
        """The findings since the last call, in the order of the file."""
        new, self._new = self._new, []
        return sorted(new, key=lambda finding: finding.row or 0)
