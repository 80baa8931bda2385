"""Marginals and draws of a series in several responses, one axis at a time."""

from __future__ import annotations

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.series.basis import Basis, legendre
from pygrfdens.series.quadrature import gauss
from pygrfdens.series.solve import Series

# A log marginal is no polynomial, but it is analytic, so a long series reproduces it.
_MARGINAL_BASIS = Basis(1, 47)
# Quadrature nodes: several for each term of that series.
_MARGINAL_RESOLUTION = 256
# One node for each of its terms and its constant, so that it interpolates.
N_NODES = 48


def coefficients(series: Series) -> Floats:
    """θ with one axis for each response's degree: shape (m, degree + 1, …)."""
    basis = series.basis
    tensor = np.zeros((len(series), *[basis.degree + 1] * basis.n_responses))
    tensor[:, *basis.exponents.T] = series.theta
    return tensor


def on_grid(tensor: Floats) -> Floats:
    """θ'φ on the tensor grid of `N_NODES` Gauss nodes: shape (m, N_NODES, …)."""
    values = legendre(gauss(N_NODES)[0], tensor.shape[1] - 1)
    for _ in range(tensor.ndim - 1):
        tensor = np.moveaxis(tensor, 1, -1) @ values.T
    return tensor


def marginal(tensor: Floats, axis: int) -> Series:
    """The density of one response, as a series of its own."""
    n_rows = len(tensor)
    if tensor.ndim == 2:
        basis, theta = Basis(1, tensor.shape[1] - 1), tensor[:, 1:]
    else:
        nodes, weights = gauss(N_NODES)
        heights = on_grid(np.moveaxis(tensor, axis + 1, 1))
        while heights.ndim > 2:
            heights = special.logsumexp(heights + np.log(weights), axis=-1)
        basis = _MARGINAL_BASIS
        theta = np.einsum("mq,qj->mj", heights * weights, legendre(nodes, basis.degree)[:, 1:])
    resolution = np.full(n_rows, _MARGINAL_RESOLUTION, dtype=np.int32)
    flat = Series(basis, np.zeros(theta.shape), np.zeros(n_rows), resolution, np.zeros(n_rows))
    return flat.moved(theta)


def draw(tensor: Floats, levels: Floats) -> Floats:
    """Uniform levels of shape (m, k, p) as draws: each response given those before it."""
    n_rows, n_draws, n_responses = levels.shape
    first = marginal(tensor, 0).quantile(levels[..., 0])
    if n_responses == 1:
        return first[..., None]
    values = legendre(first.ravel(), tensor.shape[1] - 1).reshape(*first.shape, tensor.shape[1])
    given = np.einsum("mkj,mj...->mk...", values, tensor).reshape(-1, *tensor.shape[2:])
    rest = draw(given, levels[..., 1:].reshape(-1, 1, n_responses - 1))
    return np.dstack([first, rest.reshape(n_rows, n_draws, n_responses - 1)])
