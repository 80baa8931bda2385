"""point_masses="all": counts, ratings and other lattices."""

import numpy as np
import pytest
from scipy import special, stats

import pygrfdens
from pygrfdens import DensityForest
from pygrfdens.learners.counts import NegativeBinomial

QUICK = {"point_masses": "all", "n_estimators": 150, "random_state": 0, "n_jobs": 1}
FIXED = QUICK | {"center": False, "n_basis": 6, "penalty": 0.01, "min_samples_leaf": 15}
RNG = np.random.default_rng(0)
X, NEW = RNG.random((800, 3)), RNG.random((12, 3))
NOISE = RNG.standard_normal(800)


def truth(rows):
    return stats.nbinom(2, 2 / (2 + np.exp(2 * rows[:, :1] - rows[:, 1:2])))


COUNTS = truth(X).rvs(random_state=1)[:, 0]


@pytest.fixture(scope="module")
def model():
    return DensityForest(**QUICK).fit(X, COUNTS)


def assert_is_a_law_on(laws, values, tolerance=1e-6):
    """Against sums over `values`, which hold nearly all the probability."""
    masses = laws.pmf(values)
    np.testing.assert_allclose(masses.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(laws.cdf(values), masses.cumsum(axis=1), atol=1e-6)
    mean = masses @ values
    np.testing.assert_allclose(laws.mean(), mean, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(laws.var(), masses @ values**2 - mean**2, rtol=1e3 * tolerance)
    levels = np.linspace(0.0013, 0.9987, 37)
    expected = values[np.sum(masses.cumsum(axis=1)[:, None] < levels[:, None], axis=2)]
    np.testing.assert_allclose(laws.quantile(levels), expected, atol=1e-12)
    assert not laws.pdf(values[:5]).any() and not laws.pmf(values[:-1] + np.diff(values) / 3).any()
    return masses


def test_the_negative_binomial_is_scipys():
    law, counts = (
        NegativeBinomial(np.log([[0.3], [40.0]]), 1.7),
        np.tile(np.arange(-1, 90.0), (2, 1)),
    )
    reference = stats.nbinom(1.7, 1.7 / (1.7 + np.array([[0.3], [40.0]])))
    np.testing.assert_allclose(law.log_pmf(counts[:, 1:]), reference.logpmf(counts[:, 1:]))
    np.testing.assert_allclose(law.cdf(counts), reference.cdf(counts))


def test_counts_get_a_whole_law_near_the_truth(model):
    laws, values = model.predict_density(NEW), np.arange(3000.0)
    masses = assert_is_a_law_on(laws, values, 1e-5)
    assert special.rel_entr(truth(NEW).pmf(values), masses).sum(axis=1).mean() < 0.015
    np.testing.assert_array_equal(laws.mode(), masses.argmax(axis=1))
    np.testing.assert_array_equal(laws.quantile([0, 1]), [[0, np.inf]] * len(NEW))
    np.testing.assert_array_equal(laws.cdf([-np.inf, -0.5, np.inf]), [[0, 0, 1]] * len(NEW))
    assert not np.any(laws.sample(200, random_state=0) % 1)
    np.testing.assert_array_equal(model.point_masses_, np.unique(COUNTS))
    assert "discrete" in model.summary()


def test_an_unseen_count_is_possible_and_other_values_are_not(model):
    scores = model.score_samples(NEW[:4], [COUNTS.max() + 1, 10**7, 2.5, -1])
    assert np.isfinite(scores).tolist() == [True, True, False, False]
    assert model.oob_score_ == pytest.approx(truth(X).logpmf(COUNTS[:, None]).mean(), abs=0.02)


def test_a_region_holds_the_likeliest_counts(model):
    laws = model.predict_density(NEW)
    for (row,), own in laws.highest_density_region(0.8).group_by("row"):
        masses = laws[row].pmf(np.arange(200))[0]
        order = np.argsort(-masses)
        wanted = order[: 1 + np.sum(masses[order].cumsum() < 0.8)]
        found = [k for low, high in own["lower", "upper"].rows() for k in np.arange(low, high + 1)]
        assert found == sorted(wanted)
        assert own["mass"].sum() == pytest.approx(masses[wanted].sum())


def test_errors_and_the_file(model, tmp_path):
    laws = model.predict_density(NEW)
    # A Poisson-like regression of 800 rows knows a mean to about 8%.
    assert 0.03 < np.mean(laws.std_error(of="mean") / laws.mean()) < 0.2
    band = laws[0].confidence_band(of="pmf")
    assert band["y"][:3].to_list() == [0, 1, 2] and band["pmf"].sum() > 0.99
    medians = laws.confidence_band([0.1, 0.5], of="quantile")["lower", "quantile", "upper"]
    assert medians["lower"].min() == 0 and not np.any(medians.to_numpy() % 1)
    assert np.all(np.diff(medians.to_numpy()) >= 0)
    model.save(tmp_path / "model")
    copy = pygrfdens.load(tmp_path / "model").predict_density(NEW)
    np.testing.assert_array_equal(copy.pmf(np.arange(9)), laws.pmf(np.arange(9)))


INDEX = 2 * X[:, 0] - 1 + NOISE
LEVELS = np.array([1, 2.5, 7.3, np.pi**3])
# Each response, and the values that it can take.
LATTICES = {
    "binary": (INDEX > 0.5, np.arange(2.0)),
    "rare events": (INDEX > 2.9, np.arange(2.0)),
    "ratings": (np.digitize(INDEX, [-1, -0.3, 0.3, 1]) + 1, np.arange(1.0, 6)),
    "uneven levels": (LEVELS[np.digitize(INDEX, [-1, 0, 1])], LEVELS),
    "tenths of both signs": (np.round(INDEX / 2, 1), np.arange(-2000, 2000) / 10),
    "eight rows": (np.array([0, 2, 1, 0, 5, 1, 3, 0]), np.arange(3000.0)),
}


@pytest.mark.filterwarnings("ignore:No tree could split")
@pytest.mark.parametrize("name", LATTICES)
def test_any_lattice(name):
    y, values = LATTICES[name]
    model = DensityForest(**FIXED).fit(X[: len(y)], y * 1.0)
    assert_is_a_law_on(model.predict_density(NEW), values, 1e-4)
    assert np.isfinite(model.oob_score_)


def test_counts_in_the_thousands_are_summed_in_blocks():
    y = np.round(np.exp(6 + X[:, 0] + 0.4 * NOISE))
    laws = DensityForest(**FIXED).fit(X, y).predict_density(NEW[:2])
    assert_is_a_law_on(laws, np.arange(150_000.0), 5e-4)


def test_round_numbers_keep_their_heaps():
    y = RNG.poisson(20, 800)
    y = np.where(RNG.random(800) < 0.6, 5 * np.round(y / 5), y)
    masses = DensityForest(**FIXED).fit(X, y).predict_density(NEW).pmf([19, 20, 21]).mean(axis=0)
    np.testing.assert_allclose(masses, [np.mean(y == k) for k in (19, 20, 21)], atol=0.03)


def test_support_opens_or_closes_the_lattice():
    y = LATTICES["ratings"][0]
    laws = DensityForest(**FIXED, support=(0, 7)).fit(X, y).predict_density(NEW)
    assert assert_is_a_law_on(laws, np.arange(8.0)).min() > 0


def test_a_list_that_holds_every_value_makes_y_discrete():
    y = LEVELS[np.digitize(INDEX, [-1, 0, 1])]
    model = DensityForest(**FIXED | {"point_masses": LEVELS}).fit(X, y)
    assert_is_a_law_on(model.predict_density(NEW), LEVELS)
