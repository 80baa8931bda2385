from math import comb

import numpy as np
import pytest
from scipy import special

from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import ladder, rule

BASES = [Basis(1, 1), Basis(1, 8), Basis(1, 30), Basis(2, 10), Basis(3, 4)]


def test_values_match_scipy_up_to_degree_30():
    points, orders = np.linspace(0, 1, 201)[:, None], np.arange(1, 31)
    expected = np.sqrt(2 * orders + 1) * special.eval_sh_legendre(orders, points)
    np.testing.assert_allclose(Basis(1, 30).at(points), expected, atol=1e-11)


def test_signs_follow_the_papers_formula():
    def term(order, y):
        total = sum(comb(order, k) * comb(order + k, k) * (-y) ** k for k in range(order + 1))
        return (-1) ** order * np.sqrt(2 * order + 1) * total

    found = Basis(1, 6).at(np.array([[0.3]]))[0]
    np.testing.assert_allclose(found, [term(order, 0.3) for order in range(1, 7)], atol=1e-12)


@pytest.mark.parametrize("basis", BASES, ids=str)
def test_terms_are_centred_and_orthonormal(basis):
    nodes, weights = np.polynomial.legendre.leggauss(basis.degree + 1)
    index = np.indices([len(nodes)] * basis.n_responses).reshape(basis.n_responses, -1).T
    values, mass = basis.at((nodes[index] + 1) / 2), np.prod(weights[index] / 2, axis=1)
    np.testing.assert_allclose(mass @ values, 0, atol=1e-12)
    np.testing.assert_allclose(values.T * mass @ values, np.eye(basis.size), atol=1e-11)


@pytest.mark.parametrize("basis", BASES, ids=str)
def test_even_the_coarsest_rule_keeps_them_orthonormal(basis):
    nodes = rule(basis, ladder(basis)[0])
    gram = nodes.values * nodes.weights @ nodes.values.T
    np.testing.assert_allclose(gram, np.eye(basis.size), atol=1e-11)


@pytest.mark.parametrize(("n_responses", "degree"), [(2, 1), (2, 5), (3, 4)])
def test_tensor_terms_are_all_products_up_to_the_total_degree(n_responses, degree):
    basis = Basis(n_responses, degree)
    powers = basis.exponents
    assert len(np.unique(powers, axis=0)) == basis.size == comb(degree + n_responses, degree) - 1
    assert set(powers.sum(axis=1)) == set(range(1, degree + 1))
    points = np.random.default_rng(0).random((7, 1, n_responses))
    factors = np.sqrt(2 * powers + 1) * special.eval_sh_legendre(powers, points)
    np.testing.assert_allclose(basis.at(points)[:, 0], factors.prod(axis=2), atol=1e-12)


@pytest.mark.parametrize("n_responses", [1, 2, 3])
def test_a_lower_degree_is_a_prefix(n_responses):
    # Tuning slices one forest's moments to try every lower degree.
    low, high = Basis(n_responses, 3), Basis(n_responses, 6)
    np.testing.assert_array_equal(high.exponents[: low.size], low.exponents)
