"""Months, quarters and amounts typed as text are read as the clean column would be."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pygrfdens import DensityWarning, load
from pygrfdens.data import read_training

pytestmark = pytest.mark.filterwarnings("error")
QUARTERS = pd.period_range("2015Q1", periods=24, freq="Q")
AMOUNTS = np.array([-3, 1, 20, 950, 1200, 1_234_567.5])


def learn(values):
    return read_training({"x": values}, np.arange(len(values)) % 3)


def read(training, new):
    return learn(training * 5).schema.encode({"x": new})[:, 0].tolist()


@pytest.mark.parametrize(
    "form", ["%m/%Y", "%Y-%m", "%Ym%m", "%b %Y", "%B, %Y", "%Y %b", "%YQ%q", "Q%q %Y", "%qq%Y"]
)
def test_periods_are_their_first_days(form):
    typed, clean = learn(QUARTERS.asfreq("M", "start").strftime(form)), learn(QUARTERS)
    assert_array_equal(typed.covariates, clean.covariates)
    later = clean.schema.encode({"x": pd.to_datetime(["2031-04-01", "2031-04-01", None])})
    assert_array_equal(typed.schema.encode({"x": ["2031-Q2", " april 2031", ""]}), later)
    assert typed.schema.encode_value(0, "4/2031") == later[0, 0]
    with pytest.raises(ValueError, match=r"'x' held months or quarters.*'13/2031'"):
        typed.schema.encode({"x": ["13/2031"]})


@pytest.mark.parametrize(
    "typed",
    [
        ["-3 years", "1 year", "20 Years", "950 years", "1200 years", "1234567.5 years"],
        ["-$3", "$1", "$20", "$950", "$1,200", "$1,234,567.50"],
        ["−3 €", "1 €", "20 €", "950 €", "1.200 €", "1.234.567,5 €"],
        ["CHF -3", "CHF 1", "CHF 20", "CHF 950", "CHF 1'200", "CHF 1'234'567.5"],
        ["-3kg", "1kg", "20kg", "950kg", "1\u202f200kg", "1 234 567,5kg"],
        ["₹-3", "₹1", "₹20", "₹950", "₹1,200", "₹12,34,567.5"],
    ],
)
def test_amounts_are_their_numbers(typed):
    data = learn([*typed, " ", None])
    assert_array_equal(data.covariates[:, 0], [*AMOUNTS, np.nan, np.nan])
    for label, amount in zip(typed, AMOUNTS, strict=True):
        assert data.schema.encode_value(0, label) == data.schema.encode_value(0, amount) == amount


@pytest.mark.parametrize(
    ("training", "new", "expected"),
    [
        (["$950", "$1,200"], ["$2,500"], [2500]),
        (["$950", "$1,200"], ["$2.500", "$1.000,5"], [2500, 1000.5]),
        (["$950", "$1,200"], ["$2 500"], [2500]),
        (["2.89 kg", "3 kg"], ["2.891 kg"], [2.891]),
        (["$950", "$1,200"], ["$2.500"], None),
        (["$950.25", "$1,200"], ["$2.500"], None),
        (["EUR 5000", "EUR 700"], ["EUR 5,000"], None),
        (["2.89 kg", "3 kg"], ["2,891 kg"], None),
        (["$950", "$1,200"], ["$2,500", "$1,5", "$1.5"], None),
    ],
)
def test_a_mark_before_three_digits_is_never_guessed(training, new, expected):
    if expected:
        assert read(training, new) == expected
    else:
        with pytest.raises(ValueError, match=r"'x' holds .* may mean .* Give the column as num"):
            read(training, new)


def test_another_unit_is_refused():
    with pytest.raises(ValueError, match=r"'x' held amounts like '12 kg'.*'3 lb'"):
        read(["2 kg", "3 kg"], ["3 lb"])


def test_declared_categories_and_seasons_stay_labels():
    assert learn(pd.Categorical(["2020Q1", "2020Q2"] * 3)).schema.n_levels == [2]
    with pytest.warns(DensityWarning, match="as text"):
        assert learn(["2010-11", "2011-12"] * 3).schema.n_levels == [2]


def test_a_saved_model_reads_text_as_the_fitted_one(quick, line, tmp_path):
    X, y = line(100)
    table = {"pay": [f"${int(5000 * x):,}" for x in X[:, 0]], "when": ["2020Q1", "2021Q1"] * 50}
    model = quick().fit(table, y)
    model.save(tmp_path / "model")
    found = load(tmp_path / "model").predict({"pay": "$1,234", "when": "Jul 2020"})
    assert found == model.predict({"pay": 1234, "when": np.datetime64("2020-07-01")})
