"""Pseudo-outcomes ρ of a node's rows, for the two splitting schemes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.intrinsics import AHEAD, prefetch_row
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.splitting import CACHED_ROWS
from pygrfdens.series.newton import Workspace, cholesky_solve, newton, workspace
from pygrfdens.series.quadrature import Rule

# θ need not exist in a small or tied node; with a ridge it always does.
NODE_RIDGE = 1e-3
# Labels need θ only roughly, but so near the root its last bits cannot decide a split.
_TOLERANCE = 1e-9


class NodeSolver(NamedTuple):
    """What the θ scheme needs to find V(θ)⁻¹ in each node. One per thread."""

    values: Floats
    weights: Floats
    ridge: Floats
    inverse: Floats
    work: Workspace


def node_solver(rule: Rule, width: int) -> NodeSolver:
    n_terms, n_nodes = rule.values.shape
    return NodeSolver(
        rule.values,
        rule.weights,
        np.full(n_terms, NODE_RIDGE),
        np.zeros((width, width)),
        workspace(n_terms, n_nodes),
    )


@inner
def centre(outcomes: Floats, weights: Floats, rows: Ints, mean: Floats, labels: Floats) -> None:
    """The μ scheme: labels are weight × (outcome − node mean). Columns come in fours."""
    is_large = len(rows) > CACHED_ROWS // 4
    for block in range(len(mean) // 4):
        j = 4 * block
        a = b = c = d = total = 0.0
        for position in range(len(rows)):
            row = rows[position]
            if is_large and not block:
                prefetch_row(outcomes, rows[min(position + 2 * AHEAD, len(rows) - 1)])
            weight = weights[row]
            total += weight
            a += weight * outcomes[row, j]
            b += weight * outcomes[row, j + 1]
            c += weight * outcomes[row, j + 2]
            d += weight * outcomes[row, j + 3]
        a, b, c, d = a / total, b / total, c / total, d / total
        mean[j], mean[j + 1], mean[j + 2], mean[j + 3] = a, b, c, d
        for position in range(len(rows)):
            row = rows[position]
            weight = weights[row]
            labels[position, j] = weight * (outcomes[row, j] - a)
            labels[position, j + 1] = weight * (outcomes[row, j + 1] - b)
            labels[position, j + 2] = weight * (outcomes[row, j + 2] - c)
            labels[position, j + 3] = weight * (outcomes[row, j + 3] - d)


@inner
def precondition(
    solver: NodeSolver, mean: Floats, theta: Floats, labels: Floats, n_rows: int
) -> None:
    """The θ scheme: solve for the node's θ from its parent's, and multiply labels by V(θ)⁻¹."""
    n_terms = len(solver.ridge)
    inverse, work = solver.inverse, solver.work
    if not newton(
        solver.values, solver.weights, mean, solver.ridge, _TOLERANCE, theta[:n_terms], work
    ):
        # At θ = 0, V is the identity, so the labels stand as they are.
        for term in range(n_terms):
            theta[term] = 0.0
        return
    for term in range(n_terms):
        for other in range(n_terms):
            inverse[term, other] = 1.0 if other == term else 0.0
        cholesky_solve(work.factor, inverse[term, :n_terms])
    label = work.step
    for position in range(n_rows):
        for term in range(n_terms):
            label[term] = labels[position, term]
        for block in range(len(mean) // 4):
            j = 4 * block
            a = b = c = d = 0.0
            for term in range(n_terms):
                a += label[term] * inverse[term, j]
                b += label[term] * inverse[term, j + 1]
                c += label[term] * inverse[term, j + 2]
                d += label[term] * inverse[term, j + 3]
            labels[position, j], labels[position, j + 1] = a, b
            labels[position, j + 2], labels[position, j + 3] = c, d
