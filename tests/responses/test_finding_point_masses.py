"""Which ties are point masses, and which lattice a discrete response lies on."""

import numpy as np
import pytest

from pygrfdens.responses.lattice import find_lattice
from pygrfdens.responses.point_masses import find_point_masses

RNG = np.random.default_rng(0)
NORMAL, UNIFORM = RNG.standard_normal(3000), RNG.random(3000)
PRICES = np.exp(4 + 0.4 * NORMAL)
HEAPED = np.where(UNIFORM < 0.4, np.round(PRICES, -1), PRICES)
PILES = {
    "zeros": (np.maximum(NORMAL, 0), [0]),
    "a small cap": (np.minimum(NORMAL, 1.9), [1.9]),
    "whole hours": (np.round(np.maximum(900 * NORMAL + 500, 0)), [0]),
    "one heaped wage": (np.where(UNIFORM < 0.06, 50, PRICES), [50]),
    "three piles": (np.clip(np.where(np.abs(NORMAL) < 0.3, 0, NORMAL), -1, 1), [-1, 0, 1]),
    "zeros among round prices": (HEAPED * (UNIFORM < 0.8), [0]),
    "prices that end in 0": (HEAPED, []),
    "whole years": (np.round(40 + 3 * NORMAL), []),
    "counts": (RNG.poisson(2, 3000) * 1.0, []),
    "values that crowd towards 0": (RNG.gamma(0.05, size=3000), []),
    "large and close": (1e15 + np.round(1e4 * NORMAL), []),
}


@pytest.mark.parametrize("name", PILES)
def test_piles(name):
    response, expected = PILES[name]
    assert find_point_masses(response).tolist() == expected


POISSON = RNG.poisson(9, 300) * 1.0
# Each response, its step, and its least and greatest possible values.
LATTICES = {
    "counts": (POISSON, 1, [0, np.inf]),
    "signed": (POISSON - 9, 1, [-np.inf, np.inf]),
    "thirds": (POISSON / 3, 1 / 3, [0, np.inf]),
    "tenths in 32 bits": ((POISSON / 10).astype(np.float32).astype(float), 0.1, [0, np.inf]),
    "no two neighbours": (np.array([0, 2, 5, 9, 14.0]), 1, [0, np.inf]),
    "even by chance": (np.array([0.0] * 38 + [2, 2, 4]), 1, [0, np.inf]),
    "even by rule": (2 * POISSON, 2, [0, np.inf]),
    "a crowded floor and cap": (10 * np.clip(POISSON, 7, 11), 10, [70, 110]),
    "levels of a scale": (np.repeat([0, 1, 2, 3, 7, 12.0], 9), 0, [0, 12]),
}


@pytest.mark.parametrize("name", LATTICES)
def test_lattices(name):
    response, step, ends = LATTICES[name]
    lattice = find_lattice(response)
    assert lattice.step == pytest.approx(step)
    np.testing.assert_allclose(lattice.value(lattice.ends), ends, atol=1e-6)
    cells, is_on = lattice.locate(response)
    assert is_on.all()
    np.testing.assert_array_equal(lattice.value(cells), response)
