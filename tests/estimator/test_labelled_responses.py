"""Boolean, two-valued and ordered responses are discrete by default."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens import DensityWarning, load
from pygrfdens.data import read_training

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = ["poor", "fair", "good", "superb"]
X = np.random.default_rng(0).random((300, 1))
RANKS = 1 + np.digitize(X[:, 0] + np.random.default_rng(1).normal(0, 0.2, 300), [0.3, 0.7])
LABELS = np.array(LEVELS)[RANKS - 1]
ORDERED = pd.Categorical(LABELS, LEVELS, ordered=True)


def says_so():
    return pytest.warns(DensityWarning, match="ranks .* 1 for 'poor' to 4 for 'superb'")


@pytest.mark.parametrize("values", [(False, True), (2.5, 40)])
def test_two_values_take_all_the_probability(quick, values):
    y = np.where(RANKS > 1, values[1], values[0])
    masses = quick().fit(X, y).predict_density([[0.05], [0.9]]).pmf(np.array(values, float))
    assert_allclose(masses.sum(axis=1), 1)
    assert masses[0, 1] < 0.35 < 0.9 < masses[1, 1]


def test_smoothing_can_still_be_asked_for(quick):
    with pytest.warns(DensityWarning, match="smooths over"):
        assert not len(quick(point_masses=None).fit(X, RANKS > 1).point_masses_)


@pytest.mark.parametrize(
    "y",
    [
        ORDERED,
        pl.Series(LABELS, dtype=pl.Enum(LEVELS)),
        pa.chunked_array([pa.array(ORDERED)[:9], pa.array(ORDERED)[9:]]),
    ],
)
def test_every_library_keeps_the_order(y):
    for arguments in ((X, y), ({"x": X[:, 0], "y": y}, "y")):
        with says_so():
            assert_array_equal(read_training(*arguments).response[:, 0], RANKS)


def test_labels_are_scored_by_the_order_at_fit(quick, tmp_path):
    with says_so():
        model = quick().fit(X, ORDERED)
    model.save(tmp_path / "model")
    densities = model.predict_density(X[:5])
    masses = densities.pmf([1, 2, 3, 4])
    assert_allclose(masses.sum(axis=1), 1)
    expected = np.log(masses[np.arange(5), RANKS[:5] - 1])
    alphabetical = pd.Categorical(LABELS[:5], ordered=True)
    for scorer in (model, load(tmp_path / "model")):
        for y in (ORDERED[:5], alphabetical, list(LABELS[:5]), RANKS[:5]):
            assert_allclose(scorer.score_samples(X[:5], y), expected)
    assert np.isfinite(model.score(X[:1], "superb"))
    with pytest.raises(ValueError, match="'awful', but its levels at fit were 'poor'"):
        model.score(X[:5], ["awful"] * 5)
    with pytest.raises(TypeError, match="ranks"):
        densities.crps(pd.Categorical([10, 20, 20, 10, 30], ordered=True))


def test_numerals_are_labels_and_not_ranks(quick):
    with pytest.warns(DensityWarning, match="1 for '0'"):
        model = quick().fit(X, pd.Categorical(RANKS - 1, ordered=True))
    expected = np.log(model.predict_density(X[:5]).pmf(RANKS[:5, None])[:, 0])
    assert_allclose(model.score_samples(X[:5], RANKS[:5] - 1), expected)
