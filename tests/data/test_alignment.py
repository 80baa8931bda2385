"""Rows are paired by position; a pandas index that says otherwise draws a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pygrfdens import DensityWarning
from pygrfdens.data import read_training

pytestmark = pytest.mark.filterwarnings("error")
VALUES = np.arange(1.0, 7)
SHUFFLED = [3, 0, 5, 1, 4, 2]


def frame(index):
    return pd.DataFrame({"x": VALUES**2}, index=index)


@pytest.mark.parametrize("argument", ["y", "sample_weight", "clusters"])
@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (range(6), SHUFFLED),
        (SHUFFLED, range(6)),
        (list("abcdef"), list("abcdfe")),
        ([7, 7, 8, 8, 9, 9], [7, 8, 9, 7, 8, 9]),
        ([1, 2, 3, 4, 5, 6], [4, 2, 9, 1, 8, 3]),
        (
            pd.MultiIndex.from_product([[1, 2], list("abc")]),
            pd.MultiIndex.from_product([[2, 1], list("abc")]),
        ),
    ],
    ids=["shuffled", "shuffled X", "text", "repeats", "another split", "two levels"],
)
def test_another_order_is_pointed_out(argument, rows, labels):
    with pytest.warns(DensityWarning, match=f"index of {argument} is in another order"):
        read_training(frame(rows), **{"y": VALUES} | {argument: pd.Series(VALUES, labels)})


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (SHUFFLED, SHUFFLED),
        ([0, 2, 3, 7, 8, 11], range(6)),
        ([8, 2, 0, 7, 3, 11], range(6)),
        (range(6), [8, 2, 0, 7, 3, 11]),
        (range(1, 7), range(2, 8)),
        (pd.date_range("2020", periods=6), range(6)),
        (pd.MultiIndex.from_product([[1, 2], list("abc")]), range(6)),
        ([0, 1, 2, 0, 1, 2], range(6)),
    ],
    ids=["same", "filtered", "split", "reset X", "lagged", "dates", "two levels", "stacked"],
)
def test_an_index_that_names_no_other_order_is_left_alone(rows, labels):
    assert_array_equal(read_training(frame(rows), pd.Series(VALUES, labels)).response[:, 0], VALUES)


def test_frames_and_dicts_of_series_are_checked_too():
    shuffled = pd.Series(VALUES, SHUFFLED)
    for y in shuffled.to_frame("y"), {"y": shuffled}:
        with pytest.warns(DensityWarning, match="index of y"):
            read_training(frame(range(6)), y)
    with pytest.warns(DensityWarning, match="index of column 'b' .* column 'a'"):
        read_training({"a": pd.Series(VALUES), "b": shuffled}, VALUES)


def test_scores_are_checked(quick, wages):
    X = wages.to_pandas()
    y = X.pop("wage")
    model = quick().fit(X, y)
    with pytest.warns(DensityWarning, match="index of y") as caught:
        model.score(X, y[::-1])
    assert len(caught) == 1
    with pytest.warns(DensityWarning, match="index of sample_weight"):
        model.score(X, y, y[::-1])
