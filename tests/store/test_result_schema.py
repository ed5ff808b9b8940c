"""A result that breaks its table's rules is never stored."""

import datetime as dt

import pyarrow as pa
import pytest
from pandera.config import config_context

from index_pipeline.common.errors import DataError
from index_pipeline.pipeline.commit_results import with_rows
from index_pipeline.store.draft import Draft


def test_the_fault_is_told_in_plain_words_even_with_pandera_switched_off(tmp_path):
    day = dt.date(2024, 2, 5)
    holdings = {"date": [day, day], "security_id": ["A", "B"], "price": [1.0, 2], "fx": [1.0, 0]}
    with config_context(validation_enabled=False), pytest.raises(DataError) as raised:
        with_rows(Draft(tmp_path, "draft"), {}, {"holdings": pa.table(holdings)})
    assert [str(finding) for finding in raised.value.findings] == [
        "B, 2024-02-05: in the calculated holdings, fx must be above zero, but is 0.0"
    ]
    assert not list(tmp_path.iterdir())
