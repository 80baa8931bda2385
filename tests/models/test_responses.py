"""Awkward responses, through the default estimator."""

import numpy as np
import pytest
from scipy import stats

N = 600
X, FRESH = np.random.default_rng(0).random((2, N, 2))
NOISE = np.random.default_rng(1).standard_normal(N)
LEVELS = stats.norm.cdf(NOISE)
RESPONSES = {
    "normal": 3 * X[:, 0] + 0.5 * NOISE,
    "lognormal": np.exp(2 * X[:, 0] + NOISE),
    "cauchy": 3 * X[:, 0] + stats.cauchy.ppf(LEVELS),
    "outlier": np.r_[1e9, (3 * X[:, 0] + 0.5 * NOISE)[1:]],
    "uniform": LEVELS,
}
LAWS = {
    "normal": stats.norm(3 * FRESH[:, 0], 0.5),
    "lognormal": stats.lognorm(1, scale=np.exp(2 * FRESH[:, 0])),
    "cauchy": stats.cauchy(3 * FRESH[:, 0]),
    "outlier": stats.norm(3 * FRESH[:, 0], 0.5),
    "uniform": stats.uniform(np.zeros(N)),
}


@pytest.fixture(scope="module")
def models(fit):
    return {name: fit(X, y) for name, y in RESPONSES.items()}


@pytest.mark.parametrize("name", RESPONSES)
def test_the_density_is_near_the_truth(models, name):
    y = LAWS[name].rvs(random_state=2)
    assert np.mean(LAWS[name].logpdf(y) - models[name].score_samples(FRESH, y)) < 0.08


@pytest.mark.parametrize("name", RESPONSES)
def test_mass_mean_and_variance_match_an_independent_rule(models, name):
    found = models[name].predict_density(FRESH[:3])
    steps = np.linspace(-30, 30, 60_001)
    if models[name].transform_ == "log":
        grid, widths = np.exp(steps), np.exp(steps) * 0.001
    else:
        grid, widths = 0.3 * np.sinh(steps), 0.3 * np.cosh(steps) * 0.001
    mass = found.pdf(grid) * widths
    np.testing.assert_allclose(mass.sum(axis=1), 1, atol=1e-3)
    np.testing.assert_allclose(found.mean(), mass @ grid, atol=5e-3 * np.sqrt(found.var()).min())
    np.testing.assert_allclose(found.var(), mass @ grid**2 - (mass @ grid) ** 2, rtol=5e-3)


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.filterwarnings("ignore:.*outside the training range")
def test_the_log_density_is_finite_and_falling_far_beyond_the_sample(models, name):
    found = models[name].predict_density(np.r_[FRESH[:5], [[-1e6, 1e6]]])
    far = np.array([1e10, 1e30, 1e300])
    for grid in (far, 1 / far if models[name].transform_ == "log" else -far):
        logs = found.logpdf(grid)
        assert np.isfinite(logs).all()
        assert np.all(np.diff(logs) < 0)


@pytest.mark.parametrize("name", ["normal", "lognormal", "outlier"])
def test_mean_and_spread_are_near_the_truth(models, name):
    found, law = models[name].predict_density(FRESH), LAWS[name]
    assert np.mean(np.abs(found.mean() - law.mean()) / law.std()) < 0.25
    assert 0.7 < np.median(np.sqrt(found.var()) / law.std()) < 1.6


def test_a_response_without_moments_gets_moderate_ones(models):
    found = models["cauchy"].predict_density(FRESH)
    assert np.abs(found.mean() - 3 * FRESH[:, 0]).max() < 3
    assert np.median(found.var()) < 5 * RESPONSES["cauchy"].var()


@pytest.mark.parametrize(
    ("name", "scale", "shift"),
    [("normal", 1e-12, 0), ("normal", 1e3, 1.7e9), ("lognormal", 1e15, 0), ("uniform", 7, -50)],
)
def test_results_follow_the_units_of_y(fit, models, name, scale, shift):
    before = models[name].predict_density(FRESH[:30])
    after = fit(X, scale * RESPONSES[name] + shift).predict_density(FRESH[:30])
    grid = before.quantile([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    found = after.logpdf(scale * grid + shift) + np.log(scale)
    np.testing.assert_allclose(found, before.logpdf(grid), atol=1e-3)
    np.testing.assert_allclose((after.mean() - shift) / scale, before.mean(), atol=1e-3)


@pytest.mark.parametrize("declared", [False, True], ids=["found", "declared"])
@pytest.mark.parametrize("law", [stats.uniform(), stats.expon()], ids=["uniform", "exponential"])
def test_a_hard_edge_has_no_boundary_bias(fit, law, declared):
    # A kernel would give half of the true height, and spill the rest over the edge.
    rng = np.random.default_rng(0)
    y = law.ppf((rng.permutation(N) + 0.5) / N)
    found = fit(X, y, support=law.support() if declared else "auto").predict_density(FRESH[:50])
    edge = np.array([0.003, 0.01, 0.03, 0.1])
    np.testing.assert_allclose(found.pdf(edge).mean(axis=0), law.pdf(edge), rtol=0.2)
    assert found.cdf([0.0]).max() <= (0 if declared else 0.005)
