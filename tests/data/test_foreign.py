"""Tables of other libraries keep their names, and their unused columns may hold anything."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from pygrfdens.data import materialise, read_training
from pygrfdens.data.frames import in_library

pytestmark = pytest.mark.filterwarnings("error::pygrfdens.DensityWarning")
Y = np.arange(6.0)
DATA = {"a": [1.0, 0, 0, 4, 0, 6], "b": [0.0, 9, 8, 0, 0, 7]}
MATRIX = np.column_stack(list(DATA.values()))
TAGS = [["x"], [], ["x", "y"], None, ["z"], ["x"]]
SCHEMA = read_training(DATA, Y).schema


class Frame:
    def __init__(self, frame):
        self.columns, self.frame = list(frame), frame


class ByKey(Frame):
    def __getitem__(self, name):
        return self.frame[name].tolist()


class ByArray(Frame):
    def __array__(self, dtype=None, copy=None):
        return self.frame.to_numpy()


class ByPandas(Frame):
    def toPandas(self):
        return self.frame


def in_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, 2)


@pytest.mark.parametrize("kind", [in_dask, ByKey, ByArray, ByPandas])
def test_any_frame_with_names_is_matched_by_them(kind):
    reordered = kind(pd.DataFrame(DATA)[["b", "a"]])
    assert_array_equal(SCHEMA.encode(reordered), MATRIX)
    assert read_training(reordered, "a").schema.names == ("b",)
    assert read_training(MATRIX, reordered).response_names == ("b", "a")


def test_a_dask_series_keeps_its_name():
    frame = in_dask(pd.DataFrame(DATA))
    data = read_training(frame[["a"]], frame["b"])
    assert (data.response_names, data.response[:, 0].tolist()) == (("b",), DATA["b"])


def test_a_frame_that_gives_only_its_names_is_refused():
    with pytest.raises(TypeError, match="columns of this Frame cannot be read"):
        SCHEMA.encode(Frame(DATA))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_the_empty_cells_of_a_sparse_matrix_are_zeros(kind):
    assert_array_equal(read_training(kind(MATRIX), Y).covariates, MATRIX)
    assert_array_equal(SCHEMA.encode(kind(MATRIX)), MATRIX)


def test_a_huge_sparse_matrix_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"X is sparse .* 8,000\.0 GB"):
        materialise(sparse.coo_array((10**6, 10**6)))


@pytest.mark.parametrize("kind", [pa.table, dict])
@pytest.mark.parametrize(
    "values",
    [
        pa.array([1.5, None, 2.5]),
        pa.array(["b", "a", "b"], pa.string_view()),
        pa.array([30, None, 4]).dictionary_encode(),
        pa.array([1, 2, 3], pa.date32()),
    ],
    ids=["number", "text", "category", "date"],
)
def test_runs_are_read_as_the_values_that_they_stand_for(kind, values):
    runs = pa.RunEndEncodedArray.from_arrays([3, 4, 9], values).slice(1, 6)
    plain = pa.concat_arrays([values.slice(at, 1) for at in (0, 0, 1, 2, 2, 2)])
    found, expected = (read_training(kind({"x": column}), Y) for column in (runs, plain))
    assert found.schema == expected.schema
    assert_array_equal(found.covariates, expected.covariates)


TABLES = {
    "dict": dict,
    "records": lambda data: pd.DataFrame(data).to_dict("records"),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "stream": lambda data: pa.table(data).to_reader(),
    "by key": lambda data: ByKey(pd.DataFrame(data)),
}


@pytest.mark.parametrize("kind", TABLES.values(), ids=TABLES)
def test_a_column_of_lists_is_refused_only_where_it_is_used(kind):
    data = {"tags": TAGS} | DATA
    assert_array_equal(SCHEMA.encode(kind(data)), MATRIX)
    with pytest.raises(TypeError, match=r"'tags' .*list"):
        read_training(kind(data), Y)


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("spare", [["x", "y"], [], {"x": 1}, [[1], [2]]])
def test_a_list_in_a_single_row_adds_no_rows(kind, spare):
    assert_array_equal(SCHEMA.encode(kind({"a": 1.0, "tags": spare, "b": 2.0})), [[1, 2]])


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_odd_columns_do_not_keep_a_table_from_a_function_of_another_library(library):
    odd = DATA | {"odd": [[1], "x", {}, 2, 3, 4]}
    runs = DATA | {"runs": pa.RunEndEncodedArray.from_arrays([6], ["x"])}
    for X in odd, pd.DataFrame(odd), pa.table(runs):
        assert_array_equal(np.asarray(in_library(materialise(X), library)["b"]), DATA["b"])
