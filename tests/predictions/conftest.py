"""Densities of one response under every kind of map."""

import numpy as np
import pytest

from pygrfdens import DensityForest, QuadraticBoundary

_ROWS = np.array([[0.15, 0.3], [0.5, 0.5], [0.85, 0.7]])
_RNG = np.random.default_rng(0)
_X, _NOISE = _RNG.random((300, 2)), _RNG.standard_normal(300)
_SHARE = _RNG.beta(1 + 2 * _X[:, 0], 2)
_SKEWED = np.exp(2 * _X[:, 0] + 0.5 * _NOISE)
_CAPPED = (1 + _X[:, 0]) * _RNG.random(300)
_CASES = {
    "paper": (DensityForest.paper(n_estimators=200, max_samples=0.4, random_state=0), _SHARE),
    "defaults": (DensityForest(random_state=0), _SHARE),
    "heavy tails": ({}, _X[:, 0] + _RNG.standard_t(2, 300)),
    "log": ({"transform": "log"}, _SKEWED),
    "centred": ({"center": True}, 3 * _X[:, 0] + (0.1 + _X[:, 0]) * _NOISE),
    "centred log": ({"center": True, "transform": "log"}, _SKEWED),
    "centred in bounds": ({"center": True, "support": (0, 1)}, _SHARE),
    "numbers": ({"support": (-5, 15)}, 20 * _SHARE - 5),
    "one bound": ({"support": (0, None)}, _SKEWED),
    "extremes": ({"support": ("min", "max")}, _SHARE),
    "functions": ({"support": (lambda X: -X[:, 1], lambda X: 1 + X[:, 0])}, _CAPPED),
    "boundary": ({"support": (0, QuadraticBoundary(columns=[0]))}, _CAPPED),
    "log boundary": ({"support": ("min", QuadraticBoundary()), "transform": "log"}, _SKEWED),
}


@pytest.fixture(scope="session", params=_CASES)
def densities(request, quick):
    """Three rows."""
    given, y = _CASES[request.param]
    model = quick(**given) if isinstance(given, dict) else given
    # Few clusters mean few folds, which makes the refits behind a centred model's errors cheap.
    clusters = np.arange(300) % 4 if model.center is True else None
    return model.fit(_X, y, clusters=clusters).predict_density(_ROWS)
