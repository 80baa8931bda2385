"""Random frames: the container, the order and the stored form never change the encoding."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pygrfdens.data import read_training
from pygrfdens.storage.parts.columns import COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens._runtime.types.DensityWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50)

CELLS = [
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-1000, 1000),
    st.integers(2**62, 2**62 + 10**6),
    st.decimals(-1000, 1000, places=3),
    st.booleans(),
    st.text(max_size=3),
    st.dates(),
    st.datetimes(dt.datetime(2000, 1, 1), dt.datetime(2040, 1, 1)),
    st.timedeltas(dt.timedelta(days=-999), dt.timedelta(days=999)),
    st.times().map(lambda time: time.replace(fold=0)),
]


@st.composite
def frames(draw):
    n_rows = draw(st.integers(5, 9))
    names = draw(st.lists(st.text("aB é_", min_size=1), min_size=1, max_size=3, unique=True))
    return {
        name: draw(
            st.lists(st.none() | draw(st.sampled_from(CELLS)), min_size=n_rows, max_size=n_rows)
        )
        for name in names
    }


def fit(frame):
    return read_training(frame, range(len(next(iter(frame.values())))))


@seeded
@given(frames())
def test_the_encoding_keeps_order_ties_and_gaps(frame):
    for values, encoded in zip(frame.values(), fit(frame).covariates.T, strict=True):
        assert_array_equal(np.isnan(encoded), [value is None for value in values])
        present = [value for value in values if value is not None]
        ranks = [sorted(set(present)).index(value) for value in present]
        assert_array_equal(np.unique(encoded[~np.isnan(encoded)], return_inverse=True)[1], ranks)


@seeded
@given(frames(), st.integers(0, 4))
def test_any_container_and_a_stored_schema_agree(frame, cut):
    data = fit(frame)
    schema = COLUMNS.read(json.loads(json.dumps(COLUMNS.write(data.schema))))
    assert schema == data.schema
    table = pa.table(dict(reversed(frame.items())))
    rows = [list(row) for row in zip(*frame.values(), strict=True)]
    chunked = pa.concat_tables([table[:cut], table[cut:]])
    for same in (chunked, pl.from_arrow(table), pd.DataFrame(frame, dtype=object), rows):
        assert_array_equal(schema.encode(same), data.covariates)
    assert_array_equal(schema.encode(table[cut:]), data.covariates[cut:])
    assert_array_equal(schema.encode(table.to_pylist()[cut])[0], data.covariates[cut])


@seeded
@given(frames())
def test_decoding_is_undone_by_encoding(frame):
    data = fit(frame)
    for position, encoded in enumerate(data.covariates.T):
        present = encoded[~np.isnan(encoded)]
        decoded = data.schema.decode(position, present)
        assert_array_equal([data.schema.encode_value(position, v) for v in decoded], present)
