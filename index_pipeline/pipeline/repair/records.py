"""An index's records of warnings and of restatements, from which no level is calculated."""

from collections.abc import Collection

import pyarrow as pa

from index_pipeline.common.schema.audit import FINDINGS, RESTATEMENTS
from index_pipeline.pipeline.repair.mender import Mender, Outcome
from index_pipeline.pipeline.repair.sections import Remade, Step
from index_pipeline.pipeline.restatement_notices import SEAM_COLUMNS, rows_of_notices
from index_pipeline.store.draft import Draft, temporary_draft
from index_pipeline.store.manifests import Commit, Part, Section, index_section

# The columns that a part of each table may have.
_SCHEMAS = {
    FINDINGS.name: [FINDINGS.arrow],
    RESTATEMENTS.name: [RESTATEMENTS.arrow, pa.schema([*RESTATEMENTS.arrow, *SEAM_COLUMNS])],
}


def from_notices(step: Step, draft: Draft) -> Remade | None:
    """Read an index's restatements back from their notices, which have every column."""
    assert step.stored
    name, index_id = RESTATEMENTS.name, step.name.removeprefix(index_section(""))
    notices = rows_of_notices(step.commit.root, index_id, until=step.commit.time)
    if sum(map(len, notices)) != sum(part.rows for part in step.stored.tables.get(name, [])):
        return None
    tables = step.stored.tables | {name: [draft.write(name, rows) for rows in notices]}
    return Remade(Section(tables=tables), "read back from the notices of the restatements")


def records_among(names: Collection[str], head: Commit) -> dict[Part, str]:
    """Find which of these files are parts of such records. Gives the table of each."""
    sections = [index_section(index_id) for index_id in head.indices]
    return {
        part: table
        for section in sections
        if (pointer := head.pointer_to(section)) and pointer.name not in names
        for table in _SCHEMAS
        for part in head.section(section).tables.get(table, [])
        if part.name in names
    }


def write_off(records: dict[Part, str], mender: Mender) -> None:
    """Put a file without rows in the place of each lost part, so that its readers go on."""
    with temporary_draft() as draft:
        for part, table in records.items():
            blanks = [draft.write(table, schema.empty_table()) for schema in _SCHEMAS[table]]
            # The warehouse reads the parts of one layout in one scan.
            blank = next((each for each in blanks if each.layout == part.layout), blanks[0])
            subject = mender.mends[part.name].detail.partition(":")[0]
            detail = f"{subject}: its {part.rows:,} rows are given up, unless a backup has it"
            mender.put(part.name, blank.path.read_bytes(), Outcome.WRITTEN_OFF, detail)
