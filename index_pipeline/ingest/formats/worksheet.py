"""One sheet of a workbook, whichever format the workbook has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.sheet import Chunk, columns_of
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions


@dataclass(frozen=True)
class MergedCell:
    """A range that is shown as one cell. The file stores its value in the top left corner only."""

    rows: range
    columns: range

    def __str__(self) -> str:
        first = f"{_letters(self.columns[0])}{self.rows[0] + 1}"
        return f"{first}:{_letters(self.columns[-1])}{self.rows[-1] + 1}"


class Worksheet:
    """One sheet of a workbook as a `Sheet`, held whole in memory. Its rows are of one width."""

    has_titles = True
    usual_mark: str | None = None  # of numbers typed in as text; the others are exact

    def __init__(
        self, name: str, rows: list[list[str]], merged: Sequence[MergedCell], log: FaultLog
    ) -> None:
        self.name = name
        self._rows = rows
        self._merged = merged
        self._log = log
        self.head = rows[: limits.MAX_TITLE_ROWS + 2]

    def grid(self) -> list[list[str]]:
        """All rows at once."""
        return self._rows

    def chunks(self, header: int, width: int) -> Iterator[Chunk]:
        """The rows below the header, in a single chunk."""
        for merged in self._merged:
            if merged.rows[0] > header:
                self._fill_across(merged, self._rows[header])
        rows = self._rows[header + 1 :]
        numbers = np.arange(header + 2, header + 2 + len(rows), dtype=np.int32)
        yield Chunk(columns_of(rows, width), numbers, last=True)

    def _fill_across(self, merged: MergedCell, headers: list[str]) -> None:
        """Read a cell that is merged over several of the table's columns in each of them."""
        first = merged.columns[0]
        others = [place for place in merged.columns[1:] if headers[place]]
        for place in merged.rows:
            cells = self._rows[place]
            is_label = not any(cells[:first])  # such as a footer, or the word Total
            if others and cells[first] and not is_label:
                for other in others:
                    cells[other] = cells[first]
                message = f"the merged cell {merged} is read as the value of each of its columns"
                remedy = "If that is not meant, unmerge it and fill in each column."
                self._log.warn(FileCode.MERGED_CELL, message, remedy, headers[first] or None)


def worksheet(
    name: str, rows: list[list[str]], merged: Sequence[MergedCell], log: FaultLog
) -> Worksheet:
    """Make a sheet in which a merged cell counts in each of its rows, as a reader sees it."""
    width = max(map(len, rows), default=0)
    limits.enforce(width * len(rows), limits.MAX_WORKBOOK_CELLS, "cells in a workbook's used range")
    for cells in rows:
        cells += [""] * (width - len(cells))
    # A merged cell may reach beyond the last value.
    within = [
        MergedCell(
            range(each.rows.start, min(each.rows.stop, len(rows))),
            range(each.columns.start, min(each.columns.stop, width)),
        )
        for each in merged
    ]
    within = [each for each in within if each.rows and each.columns]
    covered = sum(len(each.rows) * len(each.columns) for each in within)
    limits.enforce(covered, limits.MAX_WORKBOOK_CELLS, "merged cells")
    for each in within:
        column = each.columns[0]
        for place in each.rows[1:]:
            if any(rows[place]):  # a row that is otherwise empty only makes the cell taller
                rows[place][column] = rows[each.rows[0]][column]
    return Worksheet(name, rows, within, log)


def sheets_to_read(names: Sequence[str], visible: Sequence[str], options: ReadOptions) -> list[str]:
    """The name of the sheet that the settings name, or else of every visible one."""
    if not options.sheet:
        return list(visible)
    if options.sheet not in names:
        message = f"has no sheet '{options.sheet}'.{did_you_mean(options.sheet, names)}"
        raise FileFault(FileCode.UNKNOWN_SHEET, message, f"Correct `sheet` in {SETTINGS_FILE}.")
    return [options.sheet]


def _letters(place: int) -> str:
    """A for the first column, AA for the 27th."""
    before, last = divmod(place, 26)
    letter = chr(ord("A") + last)
    return _letters(before - 1) + letter if before else letter


def warn_of_error_cell(first: str, log: FaultLog) -> None:
    """Tell of cells such as #DIV/0!, by what the `first` of them shows."""
    message = f"{first}; such cells are read as blank"
    log.warn(FileCode.SPREADSHEET_ERROR, message, "Correct the formula, or empty the cell.")
