"""Joint densities, against brute force on their pdf and against a known normal."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from pygrfdens import ConditionalDensity, DensityForest, JointDensity

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:With n_estimators")
RNG = np.random.default_rng(0)
X, Z = RNG.random((500, 1)), RNG.standard_normal((500, 3))
RHO = np.where(X[:, 0] < 0.5, -0.7, 0.7)
A, B = Z[:, 0], RHO * Z[:, 0] + np.sqrt(0.51) * Z[:, 1]
NEW = np.array([[0.2], [0.8]])
CASES = {
    "open": ({}, {"a": A, "b": 10 * B}),
    "bounded": ({"support": (0, 1)}, {"a": special.ndtr(A), "b": special.ndtr(B)}),
    "centred log": (
        {"center": True, "transform": ["log", None]},
        {"a": np.exp(0.4 * A), "b": B + 3 * X[:, 0]},
    ),
    "three": ({"n_basis": 2}, {"a": A, "b": 10 * B, "c": 5 + A + Z[:, 2]}),
}


@pytest.fixture(scope="module")
def models(quick):
    return {
        name: quick(min_samples_leaf=20, **settings).fit(X, responses, clusters=np.arange(500) % 4)
        for name, (settings, responses) in CASES.items()
    }


@pytest.fixture(scope="module", params=CASES)
def joint(request, models):
    return models[request.param].predict_density(NEW)


def cells(one):
    """Each axis's edges and midpoints, and the mass of every cell by the midpoint rule."""
    p = one.mean().shape[1]
    levels = special.ndtr(np.linspace(-5.5, 5.5, 400 if p == 2 else 70))
    edges = [one.marginal(axis).quantile(levels)[0] for axis in range(p)]
    middles = np.meshgrid(*[(own[1:] + own[:-1]) / 2 for own in edges], indexing="ij")
    volumes = np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)
    points = np.stack(middles, axis=-1).reshape(-1, p)
    return edges, points, one.pdf(points).reshape(volumes.shape) * volumes


def test_mass_marginals_and_moments_match_the_midpoint_rule(joint):
    one = joint[1]
    edges, points, mass = cells(one)
    slack = 1e-3 if mass.ndim == 2 else 2e-2
    assert mass.sum() == pytest.approx(1, abs=slack)
    for axis, own in enumerate(edges):
        below = np.cumsum(np.moveaxis(mass, axis, 0).reshape(len(own) - 1, -1).sum(axis=1))
        assert_allclose(one.marginal(axis).cdf(own[1:])[0], below, atol=slack)
    covariance = np.cov(points.T, aweights=mass.ravel(), ddof=0)
    spread = np.sqrt(np.diag(covariance))
    mean = np.average(points, axis=0, weights=mass.ravel())
    assert_allclose((one.mean()[0] - mean) / spread, 0, atol=slack)
    assert_allclose((one.cov()[0] - covariance) / np.outer(spread, spread), 0, atol=2 * slack)


def test_samples_have_the_marginals_and_the_correlations(joint):
    one = joint[0]
    draws, covariance = one.sample(600, random_state=0)[0], one.cov()[0]
    for axis, own in enumerate(draws.T):
        assert stats.kstest(one.marginal(axis).cdf(own)[0], "uniform").pvalue > 1e-3
    spread = np.sqrt(np.diag(covariance))
    assert_allclose(np.corrcoef(draws.T), covariance / np.outer(spread, spread), atol=0.12)


def test_defaults_find_a_correlation_that_changes_sign():
    model = DensityForest(n_estimators=100, random_state=0).fit(X, np.column_stack([A, B]))
    truth = [[[1, rho], [rho, 1]] for rho in (-0.7, 0.7)]
    assert_allclose(model.predict_density(NEW).cov(), truth, atol=0.35)
    assert len(model.center_) == len(model.transform_) == 2


@pytest.mark.parametrize("m", [0, 1, 2])
@pytest.mark.parametrize(("case", "p"), [("open", 2), ("three", 3)])
def test_every_method_has_its_shape(models, case, p, m):
    joint = models[case].predict_density(NEW[:m])
    assert isinstance(joint, JointDensity)
    for name in ("pdf", "logpdf", "std_error"):
        for shape, g in (((4, p), 4), ((m, 4, p), 4), ((p,), 1), ((0, p), 0)):
            assert getattr(joint, name)(np.ones(shape)).shape == (m, g)
    assert joint.mean().shape == models[case].predict(NEW[:m]).shape == (m, p)
    assert joint.cov().shape == (m, p, p)
    assert [joint.sample(k).shape for k in (0, 3)] == [(m, 0, p), (m, 3, p)]
    points = np.ones((4, p))
    assert joint.to_polars(points).shape == joint.to_arrow(points).shape == (4 * m, p + 2)
    assert joint.confidence_band(points, uniform=True).shape == (4 * m, p + 5)
    assert models[case].score_samples(NEW[:m], np.ones((m, p))).shape == (m,)
    marginal = joint.marginal("b")
    assert isinstance(marginal, ConditionalDensity)
    assert marginal.quantile([0.5]).shape == marginal.std_error([0.5]).shape == (m, 1)
    assert marginal.mode().shape == marginal.var().shape == (m,)
    assert marginal.highest_density_region()["row"].n_unique() == m


def test_bands_surround_the_density(joint):
    points = joint.sample(3, random_state=0)
    band = joint.confidence_band(points)
    names = ["a", "b", "c"][: points.shape[2]]
    assert band.columns == ["row", *names, "density", "std_error", "lower", "upper"]
    assert_array_equal(band.select(names).to_numpy(), points.reshape(6, -1))
    assert_allclose(np.log(band["density"]), joint.logpdf(points).ravel())
    assert_array_equal(band["std_error"], joint.std_error(points).ravel())
    assert band["lower"].is_between(0, band["density"]).all()
    assert (band["upper"] > band["density"]).all()


def test_responses_are_matched_by_name(models):
    model, frame = models["open"], pl.DataFrame({"b": [3.0, -8.0], "a": [0.5, 1.0]})
    joint, points = model.predict_density(NEW), frame.select("a", "b").to_numpy()
    for form in (frame, frame.lazy(), frame.to_pandas(), frame.to_dict(as_series=False)):
        assert_array_equal(joint.pdf(form), joint.pdf(points))
    assert_allclose(model.score_samples(NEW, frame), np.diag(joint.logpdf(points)))


def test_the_density_is_zero_outside_either_support(models):
    joint = models["bounded"].predict_density(NEW)
    assert_array_equal(joint.pdf([[0.5, 1.1], [-0.1, 0.5], [np.inf, 0.5]]), np.zeros((2, 3)))


def test_a_response_named_like_a_column_of_the_band_is_kept(quick):
    joint = quick(n_basis=2).fit(X, {"lower": A, "row": B}).predict_density(NEW)
    assert joint.confidence_band([[1, 2]])[0, 1:3].to_dicts() == [
        {"lower_value": 1, "row_value": 2}
    ]


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda d: d.quantile([0.5]), AttributeError, r"marginal\('a'\).quantile"),
        (lambda d: d.nonsense, AttributeError, "no attribute 'nonsense'"),
        (lambda d: d.pdf([1, 2, 3]), ValueError, r"points has shape \(3,\). Give \(g, 2\)"),
        (lambda d: d.pdf(np.ones((3, 4, 2))), ValueError, "points has shape"),
        (lambda d: d.pdf({"a": [1]}), ValueError, r"points lacks \['b'\]"),
        (lambda d: d.marginal("c"), ValueError, r"response must be .*\['a', 'b'\]"),
        (lambda d: d.marginal(2), ValueError, "response must be"),
        (lambda d: d.pdf(np.broadcast_to(0.5, (10**11, 2))), ValueError, "over the limit"),
    ],
)
def test_refusals(models, ask, error, message):
    with pytest.raises(error, match=message):
        ask(models["open"].predict_density(NEW))


def test_too_many_terms_or_too_few_responses(quick, models):
    with pytest.raises(ValueError, match="n_basis must be a whole number from 1 to 8"):
        quick(n_basis=9).fit(X, Z)
    with pytest.raises(ValueError, match=r"y has 1 column.*\['a', 'b'\]"):
        models["open"].score(X, A)
