from itertools import product

import numpy as np
import pytest
from scipy import integrate

from pygrfdens.responses.skew_logistic import SkewLogistic
from pygrfdens.responses.unit_map import UnitMap

EDGES = np.array([-1.0, 2.0])
CASES = list(product(["plain", "log"], ["linear", "bell"], ["closed", "open", "open above"]))
LENGTHS = {"closed": [0.0, 0.0], "open": [0.2, 0.6], "open above": [0.0, 0.05]}


@pytest.fixture(params=CASES, ids=" ".join)
def unit_map(request):
    scale, core, ends = request.param
    reference, centre, width = (
        (SkewLogistic(0.4, 3.0), 0.3, 0.5) if core == "bell" else (None, -1.0, 3.0)
    )
    columns = ([centre], [width], EDGES, LENGTHS[ends])
    return UnitMap(scale == "log", reference, *(np.array([column]) for column in columns))


def in_units(unit_map, working):
    return np.atleast_2d(np.exp(working) if unit_map.logged else working)


def test_it_rises_from_zero_to_one(unit_map):
    working = np.r_[-np.inf, -600, np.linspace(-5, 6, 500), 600, np.inf]
    levels, log_slopes = (part[0] for part in unit_map.forward(in_units(unit_map, working)))
    assert (levels[0], levels[-1]) == (0, 1)
    assert np.diff(levels).min() >= -1e-15
    lowest, highest = np.where(unit_map.lengths[0] > 0, [-600, 600], EDGES)
    inside = (working >= lowest) & (working <= highest)
    assert np.isfinite(log_slopes[inside]).all()
    assert np.all(log_slopes[~inside] == -np.inf)


def test_the_jacobian_matches_finite_differences(unit_map):
    values = in_units(unit_map, np.linspace(-2.03, 2.9, 40))
    slopes = (unit_map.forward(values + 1e-5)[0] - unit_map.forward(values - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(np.exp(unit_map.forward(values)[1]), slopes, rtol=1e-5, atol=1e-10)


def test_the_jacobian_is_continuous_only_into_an_open_tail(unit_map):
    outward = np.array([-1e-9, 1e-9])
    outer, inner = (unit_map.forward(in_units(unit_map, EDGES + h)) for h in (outward, -outward))
    np.testing.assert_allclose(outer[0], inner[0], atol=1e-8)
    expected = np.where(unit_map.lengths > 0, inner[1], -np.inf)
    np.testing.assert_allclose(outer[1], expected, atol=1e-6)


def test_inverse_undoes_forward(unit_map):
    levels = np.array([[1e-9, 1e-4, *np.linspace(0.01, 0.99, 50), 1 - 1e-4, 1 - 1e-9]])
    np.testing.assert_allclose(unit_map.forward(unit_map.inverse(levels))[0], levels, atol=1e-13)
    ends = in_units(unit_map, np.where(unit_map.lengths[0] > 0, [-np.inf, np.inf], EDGES))
    np.testing.assert_allclose(unit_map.inverse(np.array([[0.0, 1.0]])), ends)


def test_nodes_integrate_the_mass_mean_and_square(unit_map):
    levels, values, weights = unit_map.nodes(8)
    assert np.diff(values).min() >= 0
    np.testing.assert_allclose(unit_map.forward(values)[0], levels, atol=1e-12)

    def integrand(y):
        return y ** np.arange(3) * np.exp(unit_map.forward(np.array([[y]]))[1][0, 0])

    breaks = in_units(unit_map, np.r_[-np.inf, EDGES, np.inf])[0]
    pieces = [integrate.quad_vec(integrand, *breaks[i : i + 2], epsrel=1e-6)[0] for i in range(3)]
    found = [np.sum(weights * values**power) for power in range(3)]
    assert sum(pieces)[0] == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(found, sum(pieces), rtol=1e-4)


def test_declared_bounds_give_the_papers_linear_map():
    edges = np.array([[2.0, 6.0], [-1.0, 9.0]])
    own = UnitMap(False, None, edges[:, :1], np.diff(edges), edges, np.zeros((2, 2)))
    levels, log_slopes = own.forward(np.array([[2.0, 3.0, 6.0]] * 2))
    np.testing.assert_allclose(levels, [[0, 0.25, 1], [0.3, 0.4, 0.7]])
    np.testing.assert_allclose(np.exp(log_slopes), [[0.25] * 3, [0.1] * 3])
