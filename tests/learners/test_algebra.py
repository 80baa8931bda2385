import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygrfdens.learners.algebra import dots, eigh, gram, inverse_root, product, solve


@pytest.mark.parametrize("size", [1, 3, 4, 31, 33, 70])
def test_it_agrees_with_numpy(rng, size):
    left, right = rng.standard_normal((size, size + 9)), rng.standard_normal((5, size + 9))
    square = left @ left.T
    assert_allclose(dots(left, right), left @ right.T, atol=1e-12)
    assert_allclose(product(left, right.T), left @ right.T, atol=1e-12)
    assert_allclose(gram(left), square, atol=1e-12)
    assert_allclose(gram(inverse_root(square.copy()), True), np.linalg.inv(square), atol=1e-12)
    assert_allclose(solve(square.copy(), left[:, 0]), np.linalg.solve(square, left[:, 0]))


@pytest.mark.parametrize("size", [0, 1, 2, 3, 40])
@pytest.mark.parametrize("rank", [0, 2, 50])
def test_eigenvectors_are_orthonormal_and_rebuild_the_matrix(rng, size, rank):
    rows = rng.standard_normal((size, rank))
    values, vectors = eigh(rows @ rows.T)
    assert_allclose(values, np.linalg.eigvalsh(rows @ rows.T), atol=1e-10)
    assert_allclose(vectors * values @ vectors.T, rows @ rows.T, atol=1e-10)
    assert_allclose(vectors.T @ vectors, np.eye(size), atol=1e-12)
