"""Every container gives the same encoded matrix."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from pygrfdens.data import materialise, read_response, read_training

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
Y = [0.1, 0.5, 0.2, 0.9, 0.4]
DATA = {"größe": [1.5, None, 3.0, 4.0, -2.0], "kind": ["b", "a", None, "c", "a"]}
ENCODED = np.array([[1.5, 1], [NAN, 0], [3, NAN], [4, 2], [-2, 0]])
ROWS = [list(row) for row in zip(*DATA.values(), strict=True)]


class Stream:
    def __init__(self, table):
        self.reader = table.to_reader()

    def __arrow_c_stream__(self, requested_schema=None):
        return self.reader.__arrow_c_stream__(requested_schema)


def with_kind(array):
    return pa.table(DATA).set_column(1, "kind", array)


def two_dictionaries():
    parts = DATA["kind"][:2], DATA["kind"][2:]
    return pa.chunked_array([pa.array(part).dictionary_encode() for part in parts])


CONTAINERS = {
    "dict": lambda: DATA,
    "records": lambda: pl.DataFrame(DATA).to_dicts(),
    "lists": lambda: ROWS,
    "objects": lambda: np.array(ROWS, dtype=object),
    "polars": lambda: pl.DataFrame(DATA),
    "lazy": lambda: pl.LazyFrame(DATA),
    "enum": lambda: pl.DataFrame(DATA).cast({"kind": pl.Enum(["z", "c", "b", "a"])}),
    "categorical": lambda: pl.DataFrame(DATA).cast({"kind": pl.Categorical}),
    "pandas": lambda: pd.DataFrame(DATA, index=[9, 9, 3, 1, 0]),
    "nullable": lambda: pd.DataFrame(DATA).convert_dtypes(),
    "pandas on arrow": lambda: pd.DataFrame(DATA).convert_dtypes(dtype_backend="pyarrow"),
    "pandas category": lambda: pd.DataFrame(DATA).astype({"kind": "category"}),
    "stored index": lambda: pa.Table.from_pandas(pd.DataFrame(DATA, index=[9, 9, 3, 1, 0])),
    "batch": lambda: pa.record_batch(DATA),
    "chunked and sliced": lambda: pa.concat_tables([pa.table(DATA)[3:], pa.table(DATA)] * 2)[2:7],
    "views": lambda: with_kind(pa.array(DATA["kind"], pa.string_view())),
    "dictionaries": lambda: with_kind(two_dictionaries()),
    "stream": lambda: Stream(with_kind(two_dictionaries())),
}


@pytest.fixture
def schema():
    return read_training(DATA, Y).schema


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_agree(make, schema):
    data = read_training(make(), Y)
    assert_array_equal(data.covariates, ENCODED)
    assert_array_equal(data.schema.n_levels, [0, 3])
    assert_array_equal(schema.encode(materialise(make())), ENCODED)
    assert_array_equal(data.schema.encode(pl.DataFrame(DATA)), ENCODED)


@pytest.mark.parametrize(
    "row",
    [
        {"kind": "b", "größe": 1.5, "extra": None},
        {"kind": np.str_("b"), "größe": np.float32(1.5)},
        pd.DataFrame(DATA).iloc[0],
        pd.DataFrame(DATA, index=list("vwxyz")).iloc[0, ::-1],
        pl.DataFrame(DATA)[0],
        [1.5, "b"],
        np.array([1.5, "b"], dtype=object),
    ],
)
def test_one_row(row, schema):
    assert_array_equal(schema.encode(row), ENCODED[:1])
    assert_array_equal(schema.encode(materialise(row)), ENCODED[:1])
    assert materialise(row, schema.names).shape[0] == 1


@pytest.mark.parametrize(
    "empty",
    [[], np.empty((0, 2)), pl.DataFrame(DATA)[:0], pd.DataFrame(DATA)[:0], pa.table(DATA)[:0]],
)
def test_no_rows(empty, schema):
    assert schema.encode(empty).shape == (0, 2)
    assert read_response(empty, [], 0)[0].shape == (0, 1)


def test_one_dimensional_input(schema):
    for flat in (np.arange(5.0), [1, 2, 3, 4, 5], pd.Series(Y), pl.Series(Y)):
        with pytest.raises(ValueError, match="Reshape your data"):
            read_training(flat, Y)
    for series in (
        pl.Series("x", Y),
        pd.Series(Y, name="x"),
        pd.Series(Y, list("abcde"), name="x"),
    ):
        single = read_training(materialise(series), Y).schema
        assert single.names == ("x",)
        assert_array_equal(single.encode(series), np.c_[Y])
        assert_array_equal(single.encode([1, 2, 3]), [[1], [2], [3]])
    with pytest.raises(ValueError, match="Reshape your data"):
        schema.encode(np.zeros(3))


def test_columns_are_matched_by_name(schema):
    frame = pl.DataFrame(DATA).select("kind", pl.lit([1, 2]).alias("nested"), "größe")
    assert_array_equal(schema.encode(frame), ENCODED)
    with pytest.raises(ValueError, match=r"lacks 1 column.*Did you mean ' Kind' for 'kind'"):
        schema.encode(frame.rename({"kind": " Kind"}))
    with pytest.raises(ValueError, match=r"X has 3 features, but \w+ is expecting 2 features"):
        schema.encode(np.zeros((4, 3)))


def test_integer_column_names():
    frame = pd.DataFrame(np.arange(15.0).reshape(5, 3))
    schema = read_training(frame, Y).schema
    assert_array_equal(schema.encode(frame[[2, 0, 1]]), frame)
    assert_array_equal(schema.encode(materialise(frame[[2, 0, 1]].iloc[1])), [[3, 4, 5]])


def test_special_numpy_arrays():
    masked = np.ma.masked_equal(np.arange(10).reshape(5, 2), 3)
    assert_array_equal(read_training(masked, Y).covariates, masked.astype(float).filled(NAN))
    assert_array_equal(read_training(np.c_[list("bacab")], Y).covariates[:, 0], [1, 0, 2, 0, 1])
    records = np.array([(i, i / 2) for i in range(5)], dtype=[("n", ">i4"), ("y", "f4")])
    assert_array_equal(read_training(records, "y").covariates[:, 0], range(5))


def test_a_float_matrix_is_copied_once():
    X = np.asfortranarray(np.random.default_rng(0).normal(size=(20_000, 20)))
    y = X.sum(axis=1)
    read_training(X[:9], y[:9])
    tracemalloc.start()
    data = read_training(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * X.nbytes
    assert data.covariates.flags.c_contiguous
    assert_array_equal(data.covariates, X)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (pd.DataFrame(np.eye(5), columns=list("abcda")), ValueError, "duplicate.*'a'"),
        (Stream(pa.table([Y, Y], names=["a", "a"])), ValueError, "duplicate.*'a'"),
        (np.eye(5) * 1j, ValueError, "Complex data not supported"),
        (pd.DataFrame(np.eye(5) * 1j), ValueError, "Complex data not supported"),
        (np.c_[Y, [1, 2, np.inf, -np.inf, 0]], ValueError, "2 infinite.*'x1'"),
        ({"a": [1, 2, np.inf, 4, 5]}, ValueError, "1 infinite.*'a'"),
        ({"a": Y, "b": [1, 2]}, ValueError, "'a' has 5, 'b' has 2"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        (np.c_[[{}, 1, 2, 3, 4]], TypeError, "argument must be .* string.* number"),
        (pl.DataFrame({"a": [[1]] * 5}), TypeError, "'a' has type"),
        (np.empty((5, 0)), ValueError, r"0 feature\(s\) \(shape=\(5, 0\)\)"),
        (np.zeros((5, 2, 2)), ValueError, "2D"),
        ("bids.csv", TypeError, "not str"),
    ],
)
def test_refusals(X, error, message):
    with pytest.raises(error, match=message):
        read_training(X, Y)


def test_pandas_is_not_needed():
    script = """
import datetime, sys
class NoPandas:
    def find_spec(self, name, path, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoPandas())
from pygrfdens.data import read_training
days = [datetime.date(2020, 1, day) for day in range(1, 6)]
read_training({"a": list("ababa"), "b": days, "y": [1, 2, 3, 4, 5]}, "y")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
