"""Rows are checked whatever pandera's switches say, and failures are in plain words."""

import datetime as dt
import math
import os
import subprocess
import sys

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandera.config import config_context

from index_pipeline.common.schema.inputs import PRICES
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.common.schema.validation import Failure, failures_of

DAY = dt.date(2024, 1, 2)
SWITCHES = [
    {},
    {"validation_enabled": False},
    {"validation_depth": "SCHEMA_ONLY"},
    {"validation_depth": "DATA_ONLY"},
]


@pytest.mark.parametrize("switches", SWITCHES)
def test_each_bad_cell_fails_once(switches):
    rows = pa.table(
        {
            "date": [DAY] * 4,
            "security_id": ["A", None, "C", "D"],
            "close": [1.0, 2.0, -5.0, -math.inf],
            "own": [None] * 4,
        }
    )
    with config_context(**switches):
        assert failures_of(PRICES, rows) == [
            Failure("security_id", "must not be blank", None, 1),
            Failure("close", "must be above zero", -5.0, 2),
            Failure("close", "must be a finite number", -math.inf, 3),
        ]
        assert failures_of(PRICES, rows.slice(0, 1)) == []


@settings(max_examples=150, deadline=None)
@given(
    bound=st.sampled_from([None, "positive", "non_negative", "fraction"]),
    required=st.booleans(),
    chunks=st.lists(
        st.lists(
            st.sampled_from([None, math.nan, -math.inf, -1, 0, 0.5, 1, 2, math.inf]), max_size=2
        ),
        max_size=3,
    ),
)
@pytest.mark.exhaustive
def test_no_bad_number_hides_among_good_ones(bound, required, chunks):
    allowed = {
        None: [-1, 0, 0.5, 1, 2],
        "positive": [0.5, 1, 2],
        "non_negative": [0, 0.5, 1, 2],
        "fraction": [0, 0.5, 1],
    }[bound] + ([] if required else [None, math.nan])
    table = Table("t", "", (), (Column("x", "number", "", required, bound),))
    rows = pa.table({"x": pa.chunked_array(chunks, pa.float64())})
    cells = [cell for chunk in chunks for cell in chunk]
    bad = [position for position, cell in enumerate(cells) if cell not in allowed]
    assert [failure.position for failure in failures_of(table, rows)] == bad


@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize(
    ("cell", "rule"), [("c", "must be one of a, b"), (None, "must not be blank")]
)
def test_no_bad_text_hides_among_good_ones(cell, rule, encoded):
    table = Table("t", "", (), (Column("x", "text", "", required=True, choices=("a", "b")),))
    cells = pa.chunked_array([["a", "b"], ["a", cell]])
    rows = pa.table({"x": cells.dictionary_encode() if encoded else cells})
    assert failures_of(table, rows) == [Failure("x", rule, cell, 3)]


def test_failures_read_as_sentences():
    rows = pa.table({"date": [DAY], "close": [math.nan]})
    assert [str(failure) for failure in failures_of(PRICES, rows)] == [
        "security_id must be present",
        "close must be a finite number, but is nan",
    ]


@pytest.mark.exhaustive
def test_the_environment_cannot_let_a_bad_row_in(tmp_path):
    path = tmp_path / "corporate_actions.csv"
    path.write_text("ex_date,security_id,type,amount\n2024-01-02,A,dividend,-5\n")
    script = (
        "import pathlib, sys; from tests.support.data_files import read_folder;"
        "print(read_folder(pathlib.Path(sys.argv[1])).codes)"
    )
    switches = {"PANDERA_VALIDATION_ENABLED": "False", "PANDERA_VALIDATION_DEPTH": "SCHEMA_ONLY"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path], env=os.environ | switches, text=True
    )
    assert printed.strip() == "['bad_value']"
