"""Untidy tables give the same densities as tidy ones, all the way through the estimator."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens import DensityWarning

pytestmark = pytest.mark.filterwarnings("error")
GRID = np.linspace(1, 8, 8)


@pytest.fixture(scope="module", params=[False, True], ids=["uncentred", "centred"])
def model(request, quick, wages):
    return quick(center=request.param, transform="log").fit(wages, "wage")


def pdf(model, X):
    return model.predict_density(X).pdf(GRID)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda frame: frame.select("wage", "region", pl.lit([1]).alias("extra"), "age"),
        lambda frame: frame.cast({"region": pl.Enum(["west", "south", "north", "east"])}),
        lambda frame: frame.to_pandas().astype({"region": "category", "age": "Float64"}),
        lambda frame: frame.lazy(),
        lambda frame: frame.to_dicts(),
        lambda frame: pa.concat_tables([frame[:4].to_arrow(), frame.to_arrow().slice(4)]),
    ],
    ids=["reordered", "enum", "pandas", "lazy", "records", "chunked"],
)
def test_the_form_of_new_data_does_not_matter(model, wages, disguise):
    new = wages[:9]
    assert_array_equal(pdf(model, disguise(new)), pdf(model, new.drop("wage")))
    assert_array_equal(model.score_samples(disguise(new), "wage"), model.score_samples(new, "wage"))


def test_one_row_in_any_form(model, wages):
    expected = pdf(model, wages[:5])[3:4]
    for row in (wages.row(3, named=True), wages.to_pandas().iloc[3], wages[3]):
        assert_allclose(pdf(model, row), expected, rtol=1e-10)
        assert model.predict(row).shape == model.score_samples(row, "wage").shape == (1,)


def test_no_rows(model, wages):
    assert model.predict(wages[:0]).shape == model.score_samples(wages[:0], "wage").shape == (0,)
    assert model.forest_weights(wages[:0]).shape == (0, len(wages))
    with pytest.raises(ValueError, match="X has no rows"):
        model.score(wages[:0], "wage")


def test_a_missing_column_is_named_with_its_near_match(model, wages):
    with pytest.raises(ValueError, match="Did you mean 'Age ' for 'age'"):
        model.predict(wages.rename({"age": "Age "}))


@pytest.mark.parametrize("method", ["predict", "forest_weights", "score"])
def test_unseen_levels_warn_once(model, method):
    new = pl.DataFrame({"age": 30.0, "region": ["west", "moon"], "wage": 3.0})
    with pytest.warns(DensityWarning, match="2 row.* 'region'") as caught:
        getattr(model, method)(new, *["wage"] * (method == "score"))
    assert [item.filename for item in caught] == [__file__]


def test_all_unseen_levels_are_alike(model):
    with pytest.warns(DensityWarning):
        unseen = pdf(model, {"age": 30.0, "region": "west"})
    with pytest.warns(DensityWarning, match="elsewhere"):
        assert_array_equal(unseen, pdf(model, {"age": 30.0, "region": "elsewhere"}))


def test_gaps_that_training_never_had_leave_the_other_covariates_at_work(model):
    north, south = model.predict({"age": [None, np.nan], "region": ["north", "south"]})
    assert north > 1.3 * south


@pytest.mark.parametrize("center", [False, True])
def test_informative_gaps_beside_empty_and_constant_columns(quick, center):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(200) < 0.3, np.nan, rng.random(200))
    frame = pl.DataFrame({"x": x, "void": [None] * 200, "same": 7, "label": "a"})
    model = quick(center=center).fit(frame, 3 * np.isnan(x) + 0.3 * rng.standard_normal(200))
    new = {"x": [None, 0.5], "void": None, "same": 7, "label": "a"}
    assert_allclose(model.predict(new), [3, 0], atol=0.7)
    assert_array_equal(model.feature_importances_, [1, 0, 0, 0])


START = dt.datetime(2024, 3, 31, tzinfo=dt.UTC)  # Paris changes its clocks that night
STEPS = np.random.default_rng(0).permutation(80)


@pytest.mark.parametrize(
    "column",
    [
        pd.array(STEPS, dtype="Int16"),
        [Decimal(int(step)) / 4 for step in STEPS],
        STEPS.astype(np.float32),
        1.7e12 + STEPS,
        2**62 + STEPS,
        pd.to_timedelta(STEPS, "h"),
        (START + pd.to_timedelta(STEPS, "h")).tz_convert("Europe/Paris"),
    ],
    ids=["nullable", "decimal", "float32", "1.7e12", "2**62", "duration", "zoned"],
)
def test_column_types_give_the_answer_of_plain_numbers(quick, column):
    y = STEPS / 10 + np.random.default_rng(1).standard_normal(80)
    plain, frame = STEPS[:, None] * 1.0, pd.DataFrame({"größe 年": column})
    assert_array_equal(pdf(quick().fit(frame, y), frame), pdf(quick().fit(plain, y), plain))


@pytest.mark.parametrize(
    ("values", "message"),
    [([f"{i},5" for i in range(240)], "numbers as text"), ([f"p{i}" for i in range(240)], "an id")],
)
def test_suspicious_columns_are_named(quick, wages, values, message):
    with pytest.warns(DensityWarning, match=f"'odd'.* {message}"):
        quick().fit(wages.with_columns(odd=pl.Series(values)), "wage")


@pytest.mark.parametrize(
    ("spoilt", "arguments", "message"),
    [
        (None, {}, "'wage'.* 3 missing.* Drop"),
        (np.inf, {}, "'wage'.* 3 infinite.* Drop"),
        (0.0, {}, "'wage' has 3 value.* at or below 0. Use"),
        (1.0, {"y": "region"}, "'region'.* must be numeric.* 240 text.* Convert"),
        (1.0, {"y": np.arange(7.0)}, "240 rows but y has 7"),
        (1.0, {"y": np.ones(240)}, "is constant"),
        (1.0, {"y": np.eye(240, 4)}, "4 columns.* 1 to 3"),
        (1.0, {"sample_weight": np.arange(240) - 2}, "sample_weight has 2 negative"),
        (1.0, {"sample_weight": np.zeros(240)}, "sample_weight is zero in all 240"),
        (1.0, {"sample_weight": np.r_[1e6, np.ones(239)]}, "sample_weight is so uneven.* Cap"),
        (1.0, {"clusters": np.ones(240)}, "single cluster. Give"),
    ],
)
def test_bad_responses_weights_and_clusters(quick, wages, spoilt, arguments, message):
    frame = wages.with_columns(wage=pl.Series([spoilt] * 3 + wages["wage"][3:].to_list()))
    with pytest.raises(ValueError, match=message):
        quick(transform="log").fit(frame, **{"y": "wage"} | arguments)
