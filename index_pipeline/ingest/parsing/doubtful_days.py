"""Date columns whose cells can all be read, but perhaps as the wrong days."""

import calendar
import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.parsing.cells import as_text, as_written, bytes_of, is_text
from index_pipeline.ingest.parsing.dates import utc_time_of
from index_pipeline.ingest.settings import SETTINGS_FILE

# As a spreadsheet's serial number this is 1980. Counted from 1960, as SAS and Stata do, it is 2040,
# and counted from 1970, as R and Arrow do, 2050.
_FIRST_SURE_SERIAL = 29_221
_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "+00:00", "Z")
# The times in UTC at which it is midnight in a zone to the east, and so already the next day.
_EASTERN_MIDNIGHTS = frozenset(
    (dt.datetime(2000, 1, 2) - dt.timedelta(hours=offset)).time()
    for offset in (*range(1, 14), 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
)
_FIRST_EASTERN_MIDNIGHT = min(_EASTERN_MIDNIGHTS)
_AFTER_EVERY_CLOSE = dt.time(22)


def refuse_day_counts(name: str, cells: pa.Array, days: pa.Array) -> None:
    """Refuse bare numbers that are likelier to count days from 1960 or 1970 than from 1900.

    `days` are the cells, read as a spreadsheet's serial numbers.
    """
    if pa.types.is_temporal(cells.type) or days.null_count == len(days):
        return
    latest = pc.max(days).as_py()
    if latest.year >= 1980:
        return
    text = as_written(as_text(cells)).filter(days.is_valid())
    if pc.all(pc.match_substring_regex(text, r"^\d{5}([.,]\d+)?$")).as_py():
        message = (
            f"{shown(text[0].as_py())} could count days from 1900, as spreadsheets do, or from "
            f"1960 or 1970, as other programs do; no number reaches {_FIRST_SURE_SERIAL}"
        )
        remedy = "Store the column as dates, or write them as YYYY-MM-DD."
        raise FileFault(FileCode.AMBIGUOUS_DATES, message, remedy, column=name)


def check_utc_instants(name: str, cells: pa.Array, days: pa.Array, log: FaultLog) -> None:
    """Refuse, or warn of, instants in UTC that look like midnights in a zone further east.

    DuckDB and Spark keep only the instant: Monday in Berlin becomes Sunday at 23:00. `days` are the
    cells' days in UTC. Their weekdays tell such midnights from the times of closes.
    """
    late = [each for each in _utc_instants(cells, days) if each.time() >= _FIRST_EASTERN_MIDNIGHT]
    times = {each.time() for each in late}
    if not times or not times <= _EASTERN_MIDNIGHTS:
        return
    weekdays = {each.weekday() for each in late}
    has_friday = calendar.FRIDAY in weekdays
    if has_friday and max(weekdays) == calendar.FRIDAY:
        return  # as midnights, some would be Saturdays
    example = min(late)
    message = (
        f"{example:%Y-%m-%d %H:%M} UTC could be a local midnight, "
        f"and so mean {example.date() + dt.timedelta(days=1)}"
    )
    remedy = (
        f"Set `timezone` for this file in {SETTINGS_FILE}: the zone of its days, such as "
        "Europe/Berlin, or UTC to take the days as they are written."
    )
    week_is_a_day_early = calendar.SUNDAY in weekdays and not has_friday
    if week_is_a_day_early or min(times) >= _AFTER_EVERY_CLOSE:
        raise FileFault(FileCode.AMBIGUOUS_TIME_ZONE, message, remedy, column=name)
    log.warn(FileCode.AMBIGUOUS_TIME_ZONE, f"{message}; its day in UTC is taken", remedy, name)


def _utc_instants(cells: pa.Array, days: pa.Array) -> list[dt.datetime]:
    """The distinct instants among the cells that are marked as being in UTC."""
    if pa.types.is_timestamp(cells.type) and cells.type.tz in _UTC_NAMES:
        distinct = cells.filter(days.is_valid()).unique()
        instants: list[dt.datetime] = distinct.cast(pa.timestamp("s"), safe=False).to_pylist()
        return instants
    if not is_text(cells):
        return []
    text = as_text(cells)
    content = bytes_of(text)
    if b":" not in content and b"T" not in content:
        return []
    pairs = pa.table({"text": text, "day": days}).drop_null().group_by(["text", "day"])
    found = [(row["day"], utc_time_of(row["text"])) for row in pairs.aggregate([]).to_pylist()]
    return [dt.datetime.combine(day, time) for day, time in found if time is not None]
