"""The summary, out-of-bag scores and importance."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygrfdens import Censored, QuadraticBoundary


def figure(summary, label):
    return float(re.search(rf"{label} +(-?[\d.]+)", summary)[1])


def test_the_summary_describes_data_and_settings(quick, wages):
    model = quick(transform="log", center=True, support=(None, 50), parent_node={"age": (25, 70)})
    text = model.fit(wages, "wage", np.linspace(1, 2, 240), np.arange(240) // 3).summary()
    for fact in (
        f"240 rows in 80 clusters ({(wages['age'] >= 25).sum()} inside parent_node), weighted",
        "2 covariate(s) (1 categorical)",
        "response wage",
        "support (0, 50), log scale, centred",
        "n_estimators=100, min_samples_leaf=5",
        "n_basis=4, penalty=0.001",
    ):
        assert fact in text


def test_the_summary_names_each_response_and_kind_of_bound(quick, line):
    X, y = line(100)
    support = [(lambda X: -9, QuadraticBoundary(n_cells=1)), "auto"]
    text = quick(support=support, n_basis=2).fit(X, {"a": y, "b": X[::-1, 1]}).summary()
    assert re.search(r"response a +support \(function of X, fitted boundary\)", text)
    assert re.search(r"response b +support \(-inf, inf\)", text)


def test_the_scores_in_the_summary_are_near_the_true_ones(quick, line):
    X, y = line(600)
    text = quick(center=True).fit(X, y).summary()
    truth = stats.norm(3 * X[:, 0], 0.4).logpdf(y).mean()
    marginal = np.log((stats.norm.cdf(y / 0.4) - stats.norm.cdf((y - 3) / 0.4)) / 3).mean()
    assert truth - 0.1 < figure(text, "out-of-bag log density") < truth + 0.02
    assert figure(text, "marginal log density") == pytest.approx(marginal, abs=0.04)
    assert figure(text, "covariates gain") == pytest.approx(truth - marginal, abs=0.1)


def gains(summary):
    stages = re.search(r"gain of each stage +(.*)", summary)[1].split(", ")
    found = {name: float(gain) for name, gain in (stage.rsplit(" ", 1) for stage in stages)}
    assert sum(found.values()) == pytest.approx(figure(summary, "covariates gain"), abs=0.003)
    return found


def test_each_stage_is_credited_with_its_true_gain(quick):
    rng = np.random.default_rng(0)
    X = rng.random((2000, 2))
    centre, scale = 4 * X[:, 0], np.exp(2 * X[:, 1] - 2)
    text = quick(center=True, min_samples_leaf=100).fit(X, rng.normal(centre, scale)).summary()
    found = gains(text)
    residuals = scale * rng.normal(size=2000)
    pooled = stats.norm(0, scale[:500]).pdf(residuals[:, None]).mean(axis=1)
    truth = np.mean(stats.norm(0, scale).logpdf(residuals) - np.log(pooled))
    assert list(found) == ["centre", "scale", "forest"]
    assert (found["scale"], found["forest"]) == pytest.approx((truth, 0), abs=0.04)
    assert re.search(r"centre of y +(ridge regression|boosted trees)", text)


def test_a_forest_alone_and_the_odds_of_a_zero_get_their_credit(quick, line):
    X, y = line(600)
    assert list(gains(quick(center=False).fit(X, y).summary())) == ["forest"]
    is_zero = X[:, 1] < 0.5
    found = gains(quick(center=True).fit(X, np.where(is_zero, 0, y + 5)).summary())
    assert found["point masses"] == pytest.approx(np.log(2), abs=0.1)
    found = gains(quick(center=True).fit(X, Censored(np.minimum(y, 2.5), y < 2.5)).summary())
    assert list(found) == ["centre and scale", "forest"]


def test_the_out_of_bag_score_is_the_weighted_mean_of_the_out_of_bag_densities(quick, line):
    X, y = line(100)
    model = quick().fit(X, y, sample_weight=1 + X[:, 1])
    logs = model.oob_density().logpdf(y[:, None])[:, 0]
    assert model.oob_score_ == pytest.approx(np.average(logs, weights=1 + X[:, 1]))


def test_copies_within_a_cluster_do_not_flatter_the_out_of_bag_score(quick):
    rng = np.random.default_rng(0)
    X, y = np.repeat(rng.random((80, 2)), 6, axis=0), np.repeat(rng.random(80), 6)
    model = quick(support=(0, 1), penalty=0.01)
    # y is uniform and independent of X, so no honest score is above 0.
    assert model.fit(X, y, clusters=np.arange(480) // 6).oob_score_ < 0.02
    assert model.fit(X, y).oob_score_ > 0.1


def test_repr_shows_the_settings_and_then_the_fit(quick, line):
    model = quick(split="theta")
    assert "split='theta'" in repr(model)
    assert "fitted" not in repr(model)
    assert "fitted to 60 rows: n_basis=4" in repr(model.fit(*line(60)))
    assert repr(model.predict_density(line(3)[0])) == "ConditionalDensity(y | x; 3 rows)"


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("effect", ["spread", "shape"])
def test_importance_finds_what_leaves_the_mean_alone(quick, effect, center):
    rng, n = np.random.default_rng(0), 700
    switch, noise = rng.random(n) < 0.5, rng.standard_normal(n)
    # Two humps with the mean and variance of the standard normal.
    humps = 0.95 * rng.choice([-1, 1], n) + np.sqrt(1 - 0.95**2) * noise
    y = np.where(switch, 3 * noise if effect == "spread" else humps, noise)
    frame = pl.DataFrame(
        {
            "many": [f"level {k}" for k in rng.integers(150, size=n)],
            "smooth": rng.random(n),
            "switch": switch,
            "coin": rng.random(n) < 0.5,
        }
    )
    model = quick(center=center, n_basis=6, min_samples_leaf=15).fit(frame, y)
    shares = model.feature_importances_
    assert_allclose(shares.sum(), 1)
    assert shares.min() >= 0
    assert shares[2] > 0.8
    assert shares[0] < 0.1


def test_importance_cannot_be_spoilt_by_its_reader(quick, line):
    model = quick().fit(*line(80))
    model.feature_importances_[:] = 0
    assert model.feature_importances_[0] > 0.9
