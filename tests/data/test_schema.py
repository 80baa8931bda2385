"""Column types, their encoding and the stored form."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from pygrfdens._runtime.types import DensityWarning
from pygrfdens.data import read_training

pytestmark = pytest.mark.filterwarnings("error")

DAYS = np.datetime64("2021-03-26") + np.arange(5)


def fit(values):
    frame = pd.DataFrame if isinstance(values, pd.Series | pd.Categorical) else dict
    data = read_training(frame({"x": values}), np.arange(len(values)))
    return data.schema, data.covariates[:, 0]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pd.Series([1, None, 3, 4, 5], dtype="Int8"), [1, np.nan, 3, 4, 5]),
        (pd.Series([1, pd.NA, 3.5, np.nan, 5], dtype=object), [1, np.nan, 3.5, np.nan, 5]),
        (pd.Series([0, 0, 1.5, 0, 0], dtype="Sparse[float]"), [0, 0, 1.5, 0, 0]),
        (pl.Series([1, 2, 3, 4, 5], dtype=pl.Int128), [1, 2, 3, 4, 5]),
        ([True, False, None, True, np.True_], [1, 0, np.nan, 1, 1]),
        (pa.array([Decimal(k) / 100 for k in (7, 29, 57, 58, 1)]), [0.07, 0.29, 0.57, 0.58, 0.01]),
        (np.arange(5, dtype=np.float16), range(5)),
        (1.7e12 + np.arange(5), 1_700_000_000_000 + np.arange(5)),
        (np.arange(5).astype("m8[m]"), [0, 60, 120, 180, 240]),
        ([dt.timedelta(milliseconds=500)] * 4 + [None], [0.5] * 4 + [np.nan]),
        ([dt.time(1, 0, second) for second in range(5)], range(3600, 3605)),
        (pd.Series(pd.period_range("2020-01-01", periods=5)), 86_400 * np.arange(-2, 3)),
        (pd.Series(pd.cut([1, 1, 3, 3, 1], [0, 2, 4])), [0, 0, 1, 1, 0]),
    ],
)
def test_types(values, expected):
    assert_array_equal(fit(values)[1], expected)


@pytest.mark.parametrize("start", [2**53, 2**63 - 5, -(2**63), 2**64 - 5, 10**30])
def test_large_integers_stay_apart(start):
    values = [start + step for step in range(5)]
    schema, encoded = fit(values)
    assert_array_equal(np.diff(encoded), 1)
    assert schema.decode(0, encoded).tolist() == values
    assert_array_equal(schema.encode(np.c_[np.array(values)])[:, 0], encoded)
    assert schema.encode_value(0, 0) == float(-values[2])


def test_ties_that_cannot_be_avoided_are_reported():
    with pytest.warns(DensityWarning, match="'x'.* 1 of its values tie"):
        fit([0, 1, 2, 2**62, 2**62 + 1])


def test_nanoseconds_stay_apart():
    moments = np.datetime64("2024-05-01T12:00:00", "ns") + np.arange(5)
    for values in (moments, list(pd.to_datetime(moments))):
        schema, encoded = fit(values)
        assert (np.diff(encoded) > 0).all()
        assert_array_equal(schema.decode(0, encoded), moments)


def test_units_and_zones_do_not_matter():
    utc = pd.Series(DAYS.astype("M8[ns]")).dt.tz_localize("UTC")
    schema, encoded = fit(utc)
    berlin = utc.dt.tz_convert("Europe/Berlin")  # the clocks change on the third day
    offset = utc.dt.tz_convert(dt.timezone(dt.timedelta(hours=5.5)))
    for same in (DAYS, DAYS.tolist(), DAYS.astype("M8[h]"), berlin, list(berlin), list(offset)):
        assert_array_equal(schema.encode({"x": same})[:, 0], encoded)
    assert schema.encode_value(0, "2021-03-27T01:00+01:00") == encoded[1]
    with pytest.warns(DensityWarning, match="Europe/Berlin.*read as UTC"):
        fit(berlin)[0].encode({"x": DAYS})


def test_a_datetime_among_dates_keeps_its_hour():
    encoded = fit([dt.date(2020, 1, 1)] * 4 + [dt.datetime(2020, 1, 1, 1)])[1]
    assert encoded[4] - encoded[0] == 3600
    with pytest.raises(TypeError, match="mixes datetime and number"):
        fit([dt.date(2020, 1, 1)] * 4 + [7])


def test_integer_categories_are_matched_by_label():
    schema, encoded = fit(pd.Categorical([30, 4, 30, 100, 4], categories=[100, 30, 7, 4]))
    assert schema.n_levels[0] == 3
    assert schema.decode(0, encoded).tolist() == [30, 4, 30, 100, 4]
    for same in ([30, 4], [30.0, 4.0], ["30", "4"], pd.Categorical([30, 4])):
        assert_array_equal(schema.encode({"x": same})[:, 0], encoded[:2])
    assert_array_equal(schema.encode(np.array([[30.0], [4.0]]))[:, 0], encoded[:2])


def test_unseen_levels_are_missing_with_one_warning():
    schema = read_training({"a": list("xyxyx"), "b": list("ppqqp")}, range(5)).schema
    with pytest.warns(DensityWarning, match=r"2 row.*'a' \('z'\).*1 row.*'b' \('r'\)") as caught:
        encoded = schema.encode({"a": ["z", "z", "y"], "b": ["q", None, "r"]})
    assert len(caught) == 1
    assert_array_equal(encoded, [[np.nan, 1], [np.nan, np.nan], [1, np.nan]])


@pytest.mark.parametrize(
    ("before", "after"),
    [(range(5), ["1"]), (list("ababa"), [0]), (DAYS, [3.0]), (range(5), DAYS), (DAYS, ["2021"])],
)
def test_a_change_of_kind_is_refused(before, after):
    with pytest.raises(TypeError, match=r"'x' held .* at fit but now holds"):
        fit(before)[0].encode({"x": after})


def test_all_null_columns():
    for before in (range(5), list("ababa"), DAYS):
        for nulls in ([None], [np.nan], pa.nulls(1, pa.string())):
            assert np.isnan(fit(before)[0].encode({"x": nulls})).all()
    for schema in (fit([None] * 5)[0], read_training(np.full((5, 1), np.nan), range(5)).schema):
        assert np.isnan(schema.encode([["a"], ["b"]])).all()
        assert np.isnan(schema.encode(np.ones((2, 1)))).all()


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("price", ["1,234", "3,5", "12", "n/a"] * 5, "numbers as text in 15 of 20"),
        ("price", [1.5, 2.5, 3.5, "?"] * 5, "numbers as text"),
        ("name", [f"sale {k}" for k in range(20)], "like an id"),
        ("sale_id", range(20), "like an id"),
    ],
)
def test_suspicious_columns_are_named(name, values, message):
    with pytest.warns(DensityWarning, match=f"'{name}'.*{message}") as caught:
        read_training({name: values}, range(20))
    assert len(caught) == 1


def test_ordinary_columns_are_not_suspicious():
    frame = {
        "bid": range(0, 140, 7),
        "cylinders": pd.Categorical(["4", "6"] * 10),
        "id": [1, 2] * 10,
    }
    assert_array_equal(read_training(frame, np.arange(20) % 3).schema.n_levels, [0, 2, 0])


def test_single_values():
    frame = {"day": DAYS, "kind": list("babab"), "at": [dt.time(9, 30)] * 5, "size": range(5)}
    schema = read_training(frame, range(5)).schema
    for name, value in {"day": DAYS[1], "kind": "b", "at": dt.time(7, 1), "size": 2.5}.items():
        position = schema.position(name)
        assert schema.decode(position, [schema.encode_value(position, value)])[0] == value
    assert schema.encode_value(0, -np.inf) == -np.inf
    with pytest.raises(ValueError, match="no level 'c'"):
        schema.encode_value(1, "c")
    with pytest.raises(ValueError, match="Did you mean 'size'"):
        schema.position("Size")
    with pytest.raises(ValueError, match="from 0 to 3"):
        schema.position(4)
