import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from pygrfdens.learners.newton import minimise
from pygrfdens.responses.skew_logistic import fit_skew_logistic


def test_it_finds_the_bottom_of_a_curved_valley():
    found = minimise(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), [-1.2, 1.0])
    assert_allclose(found, 1, atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_within_bounds_it_agrees_with_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, target = (
        rng.standard_normal((12, 5)) + rng.standard_normal((12, 1)),
        rng.normal(size=12),
    )

    def loss(x):
        errors = design @ x - target
        return errors @ errors / 2, design.T @ errors

    expected = optimize.lsq_linear(design, target, (0, 0.3), "bvls").x
    assert_allclose(minimise(loss, np.zeros(5), 0, 0.3), expected, atol=1e-10)


@pytest.mark.parametrize("size", [5, 8, 20, 60])
def test_last_bits_do_not_move_the_reference_law(rng, size):
    # Few, tied or skewed rows make the likelihood flat, where a search may stop anywhere.
    for _ in range(5):
        normal = rng.standard_normal(size)
        for values in (normal, np.exp(2 * normal), normal.round(), np.r_[normal, -normal]):
            noisy = values * (1 + 1e-15 * rng.standard_normal(len(values)))
            one, other = (fit_skew_logistic(v, np.ones(len(v)), 1e-9) for v in (values, noisy))
            assert one[0] == other[0]
            assert_allclose(one[1:], other[1:], atol=1e-9)
