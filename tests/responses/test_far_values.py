"""Rare, far values keep their share of the probability, the mean and the variance."""

import numpy as np
import pytest
from scipy import integrate

from pygrfdens import DensityForest, load
from pygrfdens.responses.response_map import fit_response_map

N = 1000
IS_FAR = np.arange(N) % 100 == 0
OPEN = np.array([[-np.inf, np.inf]])
rng = np.random.default_rng(0)
X, NOISE = rng.random((N, 2)), rng.normal(size=N)
CENTRE, SCALE = 3 * X[:, 0], np.exp(2 * X[:, 1] - 1)
LOSSES = np.where(IS_FAR, -100 + 5 * NOISE, CENTRE + NOISE / 2)


def fitted_map(working, weights=None, logged=False):
    weights = np.ones(N) if weights is None else weights / weights.mean()
    return fit_response_map(working, weights, logged, np.column_stack([CENTRE, np.log(SCALE)]))


def row(response_map, scale=1.0, limits=OPEN):
    return response_map.unit_map(np.array([[1.5, np.log(scale)]]), limits)


def below(unit_map, value):
    return unit_map.from_working(np.array([[value]], dtype=float))[0].item()


@pytest.mark.parametrize("scale", [0.5, 2.0])
def test_far_values_follow_the_scale_only_if_the_data_do(scale):
    fixed = row(fitted_map(np.where(IS_FAR, -100 + NOISE, CENTRE + SCALE * NOISE)), scale)
    assert below(fixed, -75) - below(fixed, -125) == pytest.approx(0.01, rel=0.1)
    following = row(fitted_map(CENTRE + SCALE * (NOISE + 60 * IS_FAR)), scale)
    share = below(following, 75 * scale) - below(following, 45 * scale)
    assert share == pytest.approx(0.01, rel=0.1)


def test_weights_set_the_share():
    found = fitted_map(np.where(IS_FAR, -100 + NOISE, CENTRE + SCALE * NOISE), 1 + 2.0 * IS_FAR)
    assert below(row(found), -50) == pytest.approx(30 / 1020, rel=0.1)


def test_a_bound_takes_none_of_the_share():
    found = fitted_map(np.where(IS_FAR, -100 + np.abs(NOISE), CENTRE + SCALE * NOISE))
    assert below(row(found, limits=np.array([[-100, np.inf]])), -50) == pytest.approx(0.01, rel=0.1)


def test_a_hard_edge_stays_hard():
    working = np.where(IS_FAR, 20 * X[:, 1] - 100, CENTRE + SCALE * NOISE)
    working[1:40:2] = np.linspace(-100, -99.9, 20)
    found = fitted_map(working)
    assert below(row(found), -50) == pytest.approx(0.03, rel=0.15)
    assert below(row(found), -101) < 1e-4


def test_normal_rows_and_a_lone_wild_value_get_no_component():
    working = CENTRE + SCALE * NOISE
    assert fitted_map(working).far_values is None
    assert fitted_map(np.append(working[:-1], 1e6)).far_values is None


def test_the_nodes_integrate_across_the_valley():
    unit_map = row(fitted_map(np.where(IS_FAR, -100 + 5 * NOISE, CENTRE + SCALE * NOISE)))
    _, values, weights = unit_map.nodes(8)
    grid = np.linspace(-400, 100, 50_001)
    density = np.exp(unit_map.forward(grid[None])[1][0])
    for power in range(3):
        expected = integrate.simpson(grid**power * density, x=grid)
        assert np.sum(weights * values**power) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("y", "cut", "settings"),
    [
        (LOSSES, -50, {}),
        (-LOSSES, 50, {"center": False}),
        (np.exp((CENTRE + NOISE) / 4) * np.where(IS_FAR, 1e3, 1), 100, {"transform": "log"}),
        (np.maximum(1.5 - LOSSES, 0), 50, {"center": False}),
    ],
    ids=["losses", "uncentred gains", "logged", "beside a point mass"],
)
def test_a_fit_counts_them(y, cut, settings, tmp_path):
    model = DensityForest(n_estimators=60, min_samples_leaf=40, random_state=0, **settings)
    model.fit(X, y).save(tmp_path / "model")
    law = load(tmp_path / "model").predict_density(X[:200])
    share = law.cdf([cut]).mean()
    assert min(share, 1 - share) == pytest.approx(0.01, rel=0.3)
    assert law.mean().mean() == pytest.approx(y.mean(), abs=0.04 * y.std())
    assert np.sqrt(law.var().mean()) == pytest.approx(y.std(), rel=0.35)


def test_unknown_covariates_and_errors_count_them():
    model = DensityForest(n_estimators=60, min_samples_leaf=40, center=True, random_state=0)
    law = model.fit(X, LOSSES).predict_density(np.array([[np.nan, 0.5], [0.5, 0.5]]))
    np.testing.assert_allclose(law.cdf([-50]), 0.01, rtol=0.4)
    # Ten losses of 100 among 1,000 rows put an error of about 0.32 on the mean.
    assert 0.15 < law[1:].std_error(of="mean").item() < 0.6
