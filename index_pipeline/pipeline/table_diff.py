"""Where two versions of a result table differ."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, differs, plain, to_numpy
from index_pipeline.common.schema.results import RESULT_TABLES

# Another processor or NumPy may round the last digits differently.
NOISE = 1e-12


def differences(
    name: str, old: pa.Table | None, new: pa.Table | None, columns: Sequence[str] | None = None
) -> pa.Table:
    """The keys whose rows differ or are on one side only, with `old_` and `new_` columns.

    By default all the table's numbers are compared.
    """
    spec = RESULT_TABLES[name]
    key = list(spec.key)
    columns = columns or [c.name for c in spec.columns if c.kind == "number"]

    def side(rows: pa.Table | None, prefix: str) -> pa.Table:
        rows = concat([spec.arrow.empty_table(), *([] if rows is None else [plain(rows)])])
        rows = rows.select([*key, *columns]).rename_columns(key + [prefix + c for c in columns])
        return rows.append_column(f"{prefix}present", pa.repeat(True, len(rows)))

    before, after = side(old, "old_"), side(new, "new_")
    if before.select(key).equals(after.select(key)):
        both = pa.table({n: t[n] for t in (before, after) for n in t.column_names})
    else:
        both = before.join(after, key, join_type="full outer")
    changed = differs(both["old_present"], both["new_present"])
    for column in columns:
        left, right = both[f"old_{column}"], both[f"new_{column}"]
        if pa.types.is_floating(left.type):
            changed = changed | ~np.isclose(
                to_numpy(left), to_numpy(right), NOISE, 0, equal_nan=True
            )
        else:
            changed = changed | differs(left, right)
    found = both.filter(changed)
    return found.take(pc.sort_indices(found, [(column, "ascending") for column in key]))


def largest_gap_bp(published: pa.Table | None, corrected: pa.Table | None) -> float:
    """Find the largest gap between two tables of levels, on the days that both have."""
    found = differences("levels", published, corrected, ["unrounded_level"])
    ratios = pc.divide(found["new_unrounded_level"], found["old_unrounded_level"])
    return (pc.max(pc.abs(pc.subtract(ratios, 1))).as_py() or 0.0) * 1e4
