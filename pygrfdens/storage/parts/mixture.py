"""The mixture that may join a response's reference law."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.mixture.ensemble import Mixture
from pygrfdens.learners.mixture.neighbours import N_NEIGHBOURS, Neighbours
from pygrfdens.learners.mixture.network import Network, n_weights
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import INTEGER, INTEGERS, REAL, REALS, Maybe, Record
from pygrfdens.storage.parts import process

_NEIGHBOURS = Record(
    Neighbours,
    points=REALS,
    target=REALS,
    weights=REALS,
    folds=INTEGERS,
    inverse_lengths=REALS,
    sizes=REALS,
)
MIXTURE = Record(
    Mixture,
    encoding=process.ENCODING,
    offset=REAL,
    spread=REAL,
    share=REAL,
    network=Maybe(Record(Network, members=REALS, n_steps=INTEGER)),
    neighbours=Maybe(_NEIGHBOURS),
)


def check(mixture: Mixture, n_levels: Ints, n_folds: int) -> None:
    process.check_encoding(mixture.encoding, n_levels)
    width, network, neighbours = mixture.encoding.width, mixture.network, mixture.neighbours
    require(mixture.spread > 0 and 0 <= mixture.share <= 1, "mixture")
    require(network is not None or neighbours is not None, "mixture")
    if network:
        count = len(network.members)
        require(0 < count <= n_folds and 0 < network.n_steps < 10**6, "network")
        require_array(network.members, (count, n_weights(width)), "network weights", -1e6, 1e6)
    if neighbours:
        size = len(neighbours.target)
        require_array(neighbours.points, (size, width), "neighbours' points", -10, 10)
        require_array(neighbours.target, (size,), "neighbours' responses", -1e3, 1e3)
        require_array(neighbours.weights, (size,), "neighbours' weights", 0, 1e12)
        require_array(neighbours.folds, (size,), "neighbours' folds", 0, n_folds - 1)
        require(
            size - np.bincount(neighbours.folds, minlength=1).max() > N_NEIGHBOURS, "neighbours"
        )
        require_array(neighbours.inverse_lengths, (width,), "neighbours' lengths", 0, 1e6)
        require_array(neighbours.sizes, (3,), "neighbours' sizes", 1e-12, 1e6)
