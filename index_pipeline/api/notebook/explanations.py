"""`explain` for Python: the words, the main table and every detail."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.analysis.explain_text import explained
from index_pipeline.api.notebook.arguments import as_optional_text
from index_pipeline.api.notebook.tables import frame_of_rows
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a level moved, or why a security is in or out. It prints as its text."""

    text: str
    table: pd.DataFrame  # the members' contributions, or the rules that the security met
    details: dict[str, Any]  # as `explain --format json` has them

    def __repr__(self) -> str:
        return self.text


def explanation_of(
    stored_index: StoredIndex, day: dt.date, security: object, variant: object
) -> Explanation:
    """Explain a day's move or, with a `security`, its membership."""
    variant_name = as_optional_text("variant", variant)
    if isinstance(security, int | np.integer):
        security = str(security)
    security_id = as_optional_text("security", security)
    text, rows, document = explained(stored_index, day, security_id, variant_name)
    return Explanation(text, frame_of_rows(rows), document)
