"""Dense linear algebra on the calling thread.

The bits from BLAS depend on its number of threads, which is the whole process's, and which
threadpoolctl lets only one thread limit.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from pygrfdens._runtime.compile import kernel, vector_inner
from pygrfdens._runtime.types import Floats

# Rows that stay in the cache while the others pass by.
_TILE = 32
# Unsigned, like the indices, which spares numba its check for negative ones.
_LAST_TWO_BITS = np.uint64(3)


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, where no row depends on its batch. For a `right` of few rows."""
    out = np.zeros((len(left), right.shape[1]))
    _add_product(np.array(left, np.float64, order="C"), np.array(right, np.float64, order="C"), out)
    return out


def dots(left: Floats, right: Floats) -> Floats:
    """`left @ right.T`."""
    left, right = (np.require(side, np.float64, ["C", "W"]) for side in (left, right))
    out = np.empty((len(left), len(right)))
    _fill_dots(left, right, False, False, out)
    return out


def gram(rows: Floats, is_upper: bool = False) -> Floats:
    """`rows @ rows.T`, sooner if `rows` is known to be upper triangular."""
    rows, out = np.require(rows, np.float64, ["C", "W"]), np.empty((len(rows), len(rows)))
    _fill_dots(rows, rows, True, is_upper, out)
    return out


def inverse_root(matrix: Floats) -> Floats:
    """The upper triangular U whose U U′ inverts a positive definite matrix, which is spoilt."""
    _substitute(matrix, matrix, True)
    root = np.eye(len(matrix))
    _substitute(matrix, root, False)
    return root


def solve(matrix: Floats, vector: Floats) -> Floats:
    """For a positive definite matrix, which is spoilt."""
    _substitute(matrix, matrix, True)
    # For one vector, LAPACK starts no threads.
    half = linalg.solve_triangular(matrix, vector, lower=True, check_finite=False)
    return linalg.solve_triangular(matrix, half, trans=1, lower=True, check_finite=False)


def apply_inverse(root: Floats, vector: Floats) -> Floats:
    return np.einsum("ij,j->i", root, np.einsum("ij,i->j", root, vector))


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues of a symmetric matrix, and its eigenvectors in columns."""
    reduced, axes = np.array(matrix, np.float64, order="C"), np.eye(len(matrix))
    if not len(matrix):
        return np.empty(0), axes
    _tridiagonalise(reduced, axes)
    # This is the half of LAPACK's method that starts no threads.
    diagonals = reduced.diagonal(), reduced.diagonal(1)
    values, vectors = linalg.eigh_tridiagonal(*diagonals, lapack_driver="stev")
    return values, product(axes.T, vectors)


def _tridiagonalise(matrix: Floats, axes: Floats) -> None:
    """Turn `matrix` into Q′ matrix Q, and `axes` into Q′ axes, by Householder's reflections."""
    for column in range(len(matrix) - 2):
        start = column + 1
        normal = matrix[column, start:].copy()
        length = math.copysign(math.sqrt(np.einsum("i,i->", normal, normal)), normal[0])
        if abs(length) < 1e-100:
            continue
        normal[0] += length
        matrix[column, start] = -length
        normal /= math.sqrt(length * normal[0])
        # With H = I − v v′ and p = A v − (v′A v / 2) v, H A H is A − v p′ − p v′.
        corner, turned = matrix[start:, start:], axes[start:]
        image = np.einsum("i,ij->j", normal, corner)
        image -= np.einsum("i,i->", normal, image) / 2 * normal
        corner -= (outer := normal[:, None] * image) + outer.T
        turned -= normal[:, None] * np.einsum("i,ij->j", normal, turned)


@kernel
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    for row in range(len(left)):
        for k in range(len(right)):
            factor = left[row, k]
            for column in range(right.shape[1]):
                out[row, column] += factor * right[k, column]


@vector_inner
def _block(left: Floats, i: int, right: Floats, j: int, start: int, stop: int, out: Floats) -> None:
    """The dot products of four rows with four others. Past the end, the last row stands in."""
    i0, i1 = np.uint64(i), np.uint64(min(i + 1, len(left) - 1))
    i2, i3 = np.uint64(min(i + 2, len(left) - 1)), np.uint64(min(i + 3, len(left) - 1))
    # Eight sums at a time, since sixteen would not fit the registers of AVX2.
    for at in range(0, len(out), 2):
        j0, j1 = np.uint64(min(j + at, len(right) - 1)), np.uint64(min(j + at + 1, len(right) - 1))
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = 0.0
        for k in range(np.uint64(start), np.uint64(stop)):
            a, b, c, d = left[i0, k], left[i1, k], left[i2, k], left[i3, k]
            p, q = right[j0, k], right[j1, k]
            a0, b0, c0, d0 = a0 + a * p, b0 + b * p, c0 + c * p, d0 + d * p
            a1, b1, c1, d1 = a1 + a * q, b1 + b * q, c1 + c * q, d1 + d * q
        out[0, at], out[1, at], out[2, at], out[3, at] = a0, b0, c0, d0
        out[0, at + 1], out[1, at + 1], out[2, at + 1], out[3, at + 1] = a1, b1, c1, d1


@kernel
def _fill_dots(left: Floats, right: Floats, is_gram: bool, is_upper: bool, out: Floats) -> None:
    sums = np.empty((4, 4))
    for tile in range(0, len(left), _TILE):
        stop = min(tile + _TILE, len(left))
        for j in range(0, stop if is_gram else len(right), 4):
            for i in range(max(tile, j * is_gram), stop, 4):
                _block(left, i, right, j, i * is_upper, left.shape[1], sums)
                for row in range(i, min(i + 4, stop)):
                    for column in range(j, min(j + 4, len(right))):
                        out[row, column] = sums[row - i, column - j]
                        if is_gram:
                            out[column, row] = sums[row - i, column - j]


@kernel
def _substitute(factor: Floats, rows: Floats, is_factor: bool) -> None:
    """Solve X L′ = `rows` in place: for an upper triangular X, or for Cholesky's L itself."""
    size, sums = len(rows), np.empty((4, 4))
    for tile in range(0, size, _TILE):
        stop = min(tile + _TILE, size)
        for j in range(0 if is_factor else tile, stop if is_factor else size, 4):
            for i in range(max(tile, j * is_factor), stop if is_factor else min(stop, j + 4), 4):
                _block(rows, i, factor, j, 0 if is_factor else i, j, sums)
                for column in range(np.uint64(j), np.uint64(min(j + 4, size))):
                    first = np.int64(column) if is_factor and np.int64(column) > i else np.int64(i)
                    inverse = 1 / factor[column, column]
                    for row in range(np.uint64(first), np.uint64(min(i + 4, size))):
                        value = (
                            rows[row, column] - sums[row & _LAST_TWO_BITS, column & _LAST_TWO_BITS]
                        )
                        for k in range(np.uint64(j), column):
                            value -= rows[row, k] * factor[column, k]
                        if is_factor and row == column:
                            # Rounding must not take a tiny pivot below zero.
                            rows[row, row] = np.sqrt(max(value, 1e-14 * rows[row, row]))
                            inverse = 1 / rows[row, row]
                        else:
                            rows[row, column] = value * inverse
