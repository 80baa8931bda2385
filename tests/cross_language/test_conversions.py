import datetime as dt

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from pygrfdens.r import from_r, to_r

FRAME = """data.frame(
  double = c(1.5, NA, NaN, -Inf), integer = c(1L, NA, -2147483647L, 0L),
  logical = c(TRUE, NA, FALSE, TRUE), text = c("NA", NA, "", "\\u00e9\\u4e16"),
  grade = factor(c("low", "high", NA, "low"), c("low", "unused", "high"), ordered = TRUE),
  day = as.Date(c("2024-02-29", NA, "1900-01-01", "1970-01-01")),
  time = .POSIXct(c(1700000000.123456789, NA, -1.5, 0), "Europe/Paris"),
  wait = .difftime(c(90, NA, -0.25, 0), "secs"))"""


def test_values_arrive_in_arrow(r):
    table = from_r(r(FRAME))
    assert table["double"].is_null().to_pylist() == [False, True, False, False]
    assert np.isnan(table["double"][2].as_py())
    assert table["integer"].to_pylist() == [1, None, -2147483647, 0]
    assert table["logical"].to_pylist() == [True, None, False, True]
    assert table["text"].to_pylist() == ["NA", None, "", "é世"]
    assert table["grade"].to_pylist() == ["low", "high", None, "low"]
    assert table["grade"].chunk(0).dictionary.to_pylist() == ["low", "unused", "high"]
    assert table["day"][0].as_py() == dt.date(2024, 2, 29)
    assert table["time"][2].as_py().timestamp() == -1.5
    assert table["wait"][0].as_py() == dt.timedelta(seconds=90)


@pytest.mark.parametrize("rows", ["1:4", "1", "0"])
def test_round_trip_is_identical(r, rows):
    frame = r(f"list2DF(lapply({FRAME}, `[`, {rows}))")
    assert r["identical"](to_r(from_r(frame)), frame)[0]


def test_vectors_and_matrices(r):
    assert from_r(r('iconv("caf\\u00e9", "UTF-8", "latin1")')).to_pylist() == ["café"]
    assert from_r(r('addNA(factor(c("a", NA)))')).to_pylist() == ["a", None]
    assert from_r(r('as.difftime(2, units = "hours")'))[0].as_py() == dt.timedelta(hours=2)
    np.testing.assert_array_equal(from_r(r("matrix(c(1:5, NA), 2)")), [[1, 3, 5], [2, 4, np.nan]])


def test_polars_frames_convert(r):
    frame = pl.DataFrame({"row": [0, 1], "id": [2**40, None], "name": ["a", None]})
    expected = r('data.frame(row = 0:1, id = c(2^40, NA), name = c("a", NA))')
    assert r["identical"](to_r(frame), expected)[0]


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("data.frame(z = 1i)", TypeError, "'z' is an R complex"),
        ("list2DF(list(z = list(1, 2)))", TypeError, "'z' is an R list"),
        ("data.frame(z = .Date(Inf))", ValueError, "'z' has 1 infinite"),
        ("matrix(letters, 2)", TypeError, "must be numeric"),
    ],
)
def test_unusable_r_objects_are_named(r, source, error, message):
    with pytest.raises(error, match=message):
        from_r(r(source))


@pytest.mark.usefixtures("r")
def test_unusable_python_objects_are_named():
    with pytest.raises(TypeError, match="'z' has type list"):
        to_r(pa.table({"z": [[1]]}))
    with pytest.raises(TypeError, match="not ndarray"):
        to_r(np.zeros(2))
