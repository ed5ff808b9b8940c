"""Builds the table of exchange calendars that is stored with the inputs."""

import datetime as dt

import pyarrow as pa

from index_pipeline.common.schema.inputs import CALENDARS
from index_pipeline.engine.market.calendars import builtin_exceptions
from index_pipeline.store.manifests import Section


def renew_calendars(
    stored: Section, known: set[str], fresh: set[str]
) -> tuple[pa.Table, list[dt.date]]:
    """Build the calendars named in `fresh`, and keep the other stored ones.

    Returns the table, and the day of each row that changed in a calendar that was `known` before.
    """
    old = [tuple(row.values()) for row in stored.read(CALENDARS.name).to_pylist()]
    rows = [row for row in old if row[0] not in fresh]
    for name in sorted(fresh):
        rows += [(name, *exception) for exception in builtin_exceptions(name)]
    corrected = {row for row in rows if row[0] in known}.symmetric_difference(old)
    columns = [list(column) for column in zip(*rows, strict=True)]
    return pa.table(columns, names=CALENDARS.arrow.names), [day for _, day, _ in corrected]
