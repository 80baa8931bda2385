"""Ever finer quadrature rules on the unit cube, with the basis tabulated on each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.series.basis import Basis


@cache
def gauss(n_nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = special.roots_legendre(n_nodes)
    return (nodes + 1) / 2, weights / 2


@cache
def lobatto(n_nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Lobatto nodes and weights on [0, 1]. They include the ends, where spikes hide."""
    nodes = np.concatenate([[-1.0], special.roots_jacobi(n_nodes - 2, 1, 1)[0], [1.0]])
    weights = 1 / special.eval_legendre(n_nodes - 1, nodes) ** 2
    return (nodes + 1) / 2, weights / weights.sum()


def tensor_grid(nodes: Floats, n_axes: int) -> Floats:
    """All combinations of `nodes`, the last axis varying fastest: shape (len**n_axes, n_axes)."""
    return np.stack(np.meshgrid(*[nodes] * n_axes, indexing="ij"), axis=-1).reshape(-1, n_axes)


@dataclass(frozen=True)
class Rule:
    """The basis on a rule's Q nodes, shape (J, Q), and the nodes' weights."""

    values: Floats
    weights: Floats


@lru_cache(maxsize=48)
def rule(basis: Basis, nodes_per_axis: int) -> Rule:
    nodes, weights = lobatto(nodes_per_axis)
    values = basis.at(tensor_grid(nodes, basis.n_responses))
    all_weights = reduce(np.multiply.outer, [weights] * basis.n_responses)
    return Rule(np.ascontiguousarray(values.T), np.ravel(all_weights))


def ladder(basis: Basis) -> list[int]:
    """Nodes per axis, coarse to fine. Each rule is checked by the next."""
    if basis.n_responses == 1:
        first = 16 * (1 + (basis.degree + 2) // 6)
        return [first * 2**step for step in range(7)]
    if basis.n_responses == 2:
        return [n for n in (16, 24, 36, 56, 84, 128) if n >= 3 * basis.degree]
    return [n for n in (12, 16, 22, 30, 42) if n >= 2.5 * basis.degree]
