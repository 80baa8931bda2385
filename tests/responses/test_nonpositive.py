"""A log that tuning chose does not rule out y ≤ 0; a declared log or bound does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from pygrfdens import DensityForest, load

RNG = np.random.default_rng(0)
X = RNG.random((200, 2))
Y = RNG.lognormal(4 * X[:, 0], 0.6)


def fit(**settings):
    model = DensityForest(n_estimators=60, random_state=0, **settings).fit(X, Y)
    assert model.transform_ == "log"
    return model


@pytest.fixture(scope="module")
def model():
    return fit()


def test_the_tail_below_zero_is_part_of_one_proper_law(model):
    law, points = model.predict_density(X[:1]), np.array([-1e4, -30.0, -1.0, 0.0])
    assert np.isfinite(law.logpdf([-1e300, *points])).all()
    masses = [
        integrate.quad(lambda y: law.pdf([y])[0, 0], -np.inf, end, epsabs=0)[0] for end in points
    ]
    assert_allclose(law.cdf(points)[0], masses, 1e-5)
    assert_allclose(law.quantile(law.cdf(points[:-1]))[0], points[:-1], 1e-6)
    assert law.cdf([-np.inf, np.inf]).tolist() == [[0, 1]]
    assert law.quantile([0])[0, 0] == -np.inf


def test_ordinary_quantiles_and_draws_stay_positive(model):
    law = model.predict_density(X)
    assert law.quantile([1e-7]).min() > 0
    assert law.sample(200, random_state=0).min() > 0


@pytest.mark.parametrize("settings", [{"transform": "log"}, {"support": (0, None)}])
def test_a_declaration_rules_zero_out(settings):
    assert np.all(fit(**settings).score_samples(X[:2], [0.0, -1.0]) == -np.inf)


def test_the_tail_is_saved(model, tmp_path):
    model.save(tmp_path / "model")
    scores = [own.score_samples(X[:2], [0.0, -1.0]) for own in (model, load(tmp_path / "model"))]
    assert np.isfinite(scores).all()
    assert_allclose(*scores, 0)
