"""Columns that are built or looked up without going through their rows one by one."""

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import labels, positions_in, repeated, with_mask


def test_a_mask_blanks_just_its_cells():
    numbers = np.arange(20.0)[::2]
    assert with_mask(numbers, numbers % 3 == 0).to_pylist() == [
        *(None, 2, 4, None, 8, 10, None, 14, 16, None)
    ]


def test_labels_may_repeat_or_be_blank():
    assert labels(["a", None, "b", "a"], np.array([3, 1, 2])).to_pylist() == ["a", None, "b"]
    assert repeated(["a", None, "b"], [2, 1, 0]).to_pylist() == ["a", "a", None]
    assert repeated([None], [2]).cast(pa.string()).to_pylist() == [None, None]


def test_each_chunk_is_looked_up_by_its_own_dictionary():
    chunks = [["A", "B", None], ["B", "A"], ["B", "A"], ["A", "B"], [], ["X", "B"]]
    column = pa.chunked_array([pa.array(c, pa.string()).dictionary_encode() for c in chunks])
    assert positions_in(column, pa.array(["A", "B"])).tolist() == [
        *(0, 1, -1, 1, 0, 1, 0, 0, 1, -1, 1)
    ]
