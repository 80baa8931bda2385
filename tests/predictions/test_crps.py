"""The CRPS against closed forms, and against adaptive quadrature of the pinball loss."""

import numpy as np
import pytest
from scipy import integrate, special

from pygrfdens import DensityForest


def by_pinball(row, y, n_levels=8001):
    """Twice the pinball loss over all levels: it shares neither nodes nor a cdf with `crps`."""
    logits = np.linspace(-25, 25, n_levels)
    levels = special.expit(logits)
    excess = y - row.quantile(levels)[0]
    return 2 * integrate.simpson(excess * (levels - (excess < 0)) * levels * (1 - levels), x=logits)


def test_it_matches_the_pinball_integral(densities):
    y = densities.quantile([[0.001], [0.5], [0.9]])[:, 0]
    expected = [by_pinball(densities[row], y[row]) for row in range(3)]
    assert densities.crps(y) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("y", [-1e9, 400.0])
def test_far_outside(densities, y):
    assert densities.crps(y)[1] == pytest.approx(by_pinball(densities[1], y), rel=1e-4)


@pytest.mark.parametrize("kind", ["cauchy", "log-normal", "two far modes"])
def test_hard_shapes(quick, kind):
    rng = np.random.default_rng(1)
    X, noise = rng.random((800, 1)), rng.standard_normal(800)
    y, settings = {
        "cauchy": (rng.standard_cauchy(800), {"center": True}),
        "log-normal": (np.exp(3 * noise), {"transform": "log"}),
        "two far modes": (noise + 40 * (X[:, 0] > rng.random(800)), {"n_basis": 16}),
    }[kind]
    rows = quick(min_samples_leaf=50, **settings).fit(X, y).predict_density([[0.5], [0.9]])
    for law in (rows[0], rows.average()):
        for value in (*np.quantile(y, [0, 0.5, 1]), y.mean()):
            assert law.crps(value)[0] == pytest.approx(by_pinball(law, value, 40_001), rel=5e-4)


def test_the_uniform_law_has_its_closed_form():
    y = (np.arange(2000) + 0.5) / 2000
    model = DensityForest.paper(n_estimators=20, n_basis=2, penalty=1e3, random_state=0)
    uniform = model.fit(np.random.default_rng(0).random((2000, 1)), y).predict_density([[0.5]] * 4)
    found = uniform.crps([0.0, 0.3, 3.0, np.inf])
    assert found == pytest.approx([1 / 3, 0.3**2 - 0.3 + 1 / 3, 2 + 1 / 3, np.inf], rel=1e-4)


@pytest.mark.parametrize(
    ("y", "message"), [([1.0, 2.0], "one value for each of the 3"), ([1, np.nan, 2], "missing")]
)
def test_a_wrong_y_is_refused(quick, line, y, message):
    X, response = line(60)
    with pytest.raises(ValueError, match=message):
        quick().fit(X, response).predict_density(X[:3]).crps(y)
