"""What is drawn again from a stored seed never changes.

The digests are those of `numpy.random.default_rng` in NumPy 2.4.6, which release 0.1.0 drew from.
"""

import hashlib
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.random import Stream, generator

ODDS = np.arange(1, 41) ** 3 / np.sum(np.arange(1, 41) ** 3)
CALLS = {
    "random": lambda draw: draw.random((3, 5)),
    "uniform": lambda draw: draw.uniform(-1, 1, 7),
    "seed": lambda draw: draw.integers(2**53),
    "word": lambda draw: draw.integers(2**64, dtype=np.uint64),
    "often rejected": lambda draw: draw.integers(2**30 + 1, size=101),
    "one value": lambda draw: draw.integers(1, size=3),
    "no order": lambda draw: draw.permutation(1),
    "order": lambda draw: draw.permutation(np.arange(5, 38)),
    "long order": lambda draw: draw.permutation(70_001),
    "signs": lambda draw: draw.choice([-1, 1], 33),
    "few": lambda draw: draw.choice(np.arange(20_000) * 2, 400, replace=False),
    "many": lambda draw: draw.choice(20_000, 401, replace=False),
    "all": lambda draw: draw.choice(9, 9, replace=False),
    "all of many": lambda draw: draw.choice(10_001, 10_001, replace=False),
    "weighted": lambda draw: draw.choice(40, (2, 32), p=ODDS),
    "distinct weighted": lambda draw: draw.choice(40, 24, replace=False, p=ODDS),
}
DIGESTS = {
    0: "a5e349129323ce8f",
    1: "cfaf0f4b7771f7d6",
    2: "ca0150706a0b0284",
    18446744073709551615: "7b7604046cebe3ff",
}
NORMALS = [
    -0.8028369359828766,
    -1.4151703453269098,
    -4.706407129857007,
    4.663518270822779,
    1831.443939045781,
    0.10243725563698147,
]


def digest(draw, seed):
    """Of all calls in an order set by the seed, so that each follows others, and twice over."""
    names = sorted(CALLS, key=lambda name: hashlib.sha256(f"{seed}{name}".encode()).digest())
    values = (np.asarray(CALLS[name](draw)) for name in 2 * names)
    return hashlib.sha256(repr([own.tolist() for own in values]).encode()).hexdigest()[:16]


@pytest.mark.parametrize("seed", DIGESTS)
def test_draws_are_the_recorded_ones(seed):
    assert digest(generator(seed, Stream.HALVES, 3), seed) == DIGESTS[seed]


def test_normals_are_the_recorded_ones():
    draw = Draws(9)
    normals = draw.standard_normal((30, 4000))
    found = [normals[0, 0], normals[-1, -1], normals.min(), normals.max(), np.sum(normals**3)]
    assert_allclose([*found, draw.random(1)[0]], NORMALS, 1e-9)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01


def test_a_pickle_goes_on_where_the_draws_stopped():
    draw = Draws(0)
    draw.integers(5)
    assert digest(pickle.loads(pickle.dumps(draw)), 0) == digest(draw, 0)


def test_impossible_draws_are_refused():
    with pytest.raises(ValueError, match="distinct"):
        Draws(0).choice(3, 2, replace=False, p=np.array([1.0, 0, 0]))
    with pytest.raises(ValueError, match="integers under"):
        Draws(0).integers(10**12)
