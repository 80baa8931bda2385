"""The response, weights and clusters."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from pygrfdens._runtime.types import DensityWarning
from pygrfdens.data import read_response, read_training, read_weights

pytestmark = pytest.mark.filterwarnings("error")

Y = np.array([3.0, 1, 4, 1, 5, 9])
FRAME = pl.DataFrame({"x": range(6), "bid": Y, "w": Y / 2, "sale": list("qqpqrp")})
X = FRAME.select("x")


def test_named_columns_leave_the_covariates():
    data = read_training(FRAME.lazy(), "bid", "w", "sale")
    assert (data.schema.names, data.response_names) == (("x",), ("bid",))
    assert_array_equal(data.response[:, 0], Y)
    assert_array_equal(data.weights, Y / 2)
    assert_array_equal(data.clusters, np.array([0, 0, 1, 0, 2, 1], np.int32), strict=True)
    assert_array_equal(read_weights(FRAME, "w", 6), Y / 2)
    assert_array_equal(read_training(X, Y, clusters=list("qqpqrp")).clusters, data.clusters)


@pytest.mark.parametrize(
    ("y", "names"),
    [
        (list(Y), ("y",)),
        (Y[:, None], ("y",)),
        (Y.astype(object), ("y",)),
        (pa.chunked_array([Y[:2], Y[2:]]), ("y",)),
        (pd.Series(Y, index=list("abcdef")), ("y",)),
        (FRAME["bid"], ("bid",)),
        (FRAME.lazy().select("bid"), ("bid",)),
        (np.c_[Y, Y / 2], ("y0", "y1")),
        (["bid", "w"], ("bid", "w")),
        (FRAME.select("bid", "w").to_pandas(), ("bid", "w")),
    ],
)
def test_forms_of_the_response(y, names):
    response, found = read_response(FRAME, y, 6)
    assert found == names
    assert_array_equal(response, np.c_[Y, Y / 2][:, : len(names)])


def test_the_response_of_one_row():
    row = FRAME.to_pandas().iloc[0]
    for y in ("bid", 3, [3]):
        assert_array_equal(read_response(row, y, 1)[0], [[3]])
    for y in (["bid", "w"], [3, 1.5], row[["bid", "w"]]):
        assert_array_equal(read_response(row, y, 1)[0], [[3, 1.5]])


def test_nothing_is_shared_with_the_caller():
    given = np.c_[Y, Y], Y.copy(), Y.copy(), np.arange(6, dtype=np.int32)
    data = read_training(*given)
    kept = data.covariates, data.response, data.weights, data.clusters
    for ours, theirs in zip(kept, given, strict=True):
        assert ours.flags.writeable
        assert not np.shares_memory(ours, theirs)


def test_a_response_left_among_the_covariates():
    with pytest.warns(DensityWarning, match="'bid' is both"):
        read_training(FRAME, FRAME["bid"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": None}, "requires y to be passed"),
        ({"y": "Bid"}, "Did you mean 'bid'"),
        ({"y": ["bid", "bid"]}, "twice"),
        ({"y": "sale"}, "'sale'.*numeric.*6 text"),
        ({"y": Y.astype("M8[D]")}, "numeric.*6 datetime"),
        ({"y": [1, None, np.nan, 2, 3, 4]}, "2 missing"),
        ({"y": np.ma.masked_equal(Y, 1)}, "2 missing"),
        ({"y": [1, np.inf, 0, 2, 3, 4]}, "1 infinite"),
        ({"y": Y * 1j}, "Complex data"),
        ({"y": Y[:5]}, "6 rows but y has 5"),
        ({"y": np.ones(6)}, "constant"),
        ({"y": [1, 1, 1, 1, 1, 2], "sample_weight": [1, 1, 1, 1, 1, 0]}, "constant"),
        ({"y": np.eye(6)[:, :4]}, "4 columns"),
        ({"sample_weight": Y - 2}, "2 negative"),
        ({"sample_weight": Y * 0}, "weight is zero"),
        ({"sample_weight": Y - 1}, "at least 5.*n_samples=4"),
        ({"sample_weight": np.c_[Y, Y]}, "2 columns"),
        ({"clusters": [7] * 6}, "single cluster"),
        ({"clusters": [1, 1, 1, 1, 1, 2], "sample_weight": [1, 1, 1, 1, 1, 0]}, "single cluster"),
        ({"clusters": ["a", None, "b", "a", "b", "b"]}, "1 missing"),
        ({"clusters": [1, 2]}, "6 rows but clusters has 2"),
        ({"X": FRAME[:1]}, "n_samples=1"),
        ({"X": np.eye(6)}, "no column names"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        read_training(**{"X": FRAME, "y": "bid"} | arguments)


@pytest.mark.parametrize(
    ("n_heavy", "n_light", "is_warned"), [(8, 200, True), (8, 4, False), (20, 200, False)]
)
def test_weights_that_leave_few_effective_rows_draw_a_warning(n_heavy, n_light, is_warned):
    weights = np.repeat([1.0, 1e-6, 0.0], [n_heavy, n_light, 50])
    X, y = np.random.default_rng(0).random((2, len(weights)))
    expected = pytest.warns(DensityWarning, match="its 208 rows count as 8.*too narrow")
    with expected if is_warned else nullcontext():
        assert read_training(X[:, None], y, weights).used.sum() == n_heavy + n_light
