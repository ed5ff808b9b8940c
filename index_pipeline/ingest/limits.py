"""Limits on input files, well above real use. Past them a file is refused, not read in part."""

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest.fault_log import FileFault

MAX_FILE_BYTES = 50 * 10**9  # after decompression
MAX_ROWS = 500_000_000
MAX_COLUMNS = 20_000
MAX_LINE_BYTES = 10**6
MAX_EXPANSION = 200  # real tables compress 3 to 30 times
FREE_EXPANSION_BYTES = 8 * 10**6  # below this, any expansion is harmless
MAX_WORKBOOK_BYTES = 10**9  # after decompression; a workbook is read whole
MAX_WORKBOOK_CELLS = 20_000_000
MAX_TITLE_ROWS = 100

BATCH_ROWS = 1_000_000
BATCH_CELLS = 8_000_000


def enforce(amount: int, limit: int, what: str) -> None:
    """Refuse the file if `amount` is over `limit`. `what` names the unit, such as rows."""
    if amount > limit:
        message = f"is over the limit of {limit:,} {what}"
        raise FileFault(
            FileCode.OVER_LIMIT, message, "Split it into several files in the table's folder."
        )


def enforce_expansion(expanded: int, packed: int) -> None:
    """Refuse a file that grows far more, when decompressed, than any real table does."""
    if expanded > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        message = f"expands more than the limit of {MAX_EXPANSION} times when decompressed"
        raise FileFault(
            FileCode.OVER_LIMIT, message, "If it is genuine, save it without compression."
        )
