"""Seeds, and a small generator (SplitMix64) whose state compiled loops carry by value."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.draws import Draws

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Stream(IntEnum):
    """Independent uses of one fit's seed."""

    TREES = 0
    DELETED_SETS = 1
    FOLDS = 2
    BOOSTING = 3
    TIES = 4
    SCORED_ROWS = 5
    PILOT = 6
    HALVES = 7
    PERMUTATIONS = 8
    CALIBRATION = 12
    DRIFT = 14
    GROUPS = 16
    DONORS = 20
    SMOOTH = 30
    NETWORK = 31
    NEIGHBOURS = 32
    DISAGREEMENT = 40


def generator(seed: int, stream: Stream, index: int = 0) -> Draws:
    return Draws(np.random.SeedSequence(seed, spawn_key=(int(stream), index)))


def seeds(seed: int, stream: Stream, count: int) -> NDArray[np.uint64]:
    """One seed per index; those of the first indices do not depend on `count`."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream),))
    return sequence.generate_state(count, np.uint64).view(np.uint64)


@kernel
def mix(seed: np.uint64, index: int) -> np.uint64:
    """The `index`-th 64-bit draw of the stream that starts at `seed`."""
    bits = np.uint64(seed) + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform(seed: np.uint64, index: int) -> float:
    """The `index`-th draw on [0, 1)."""
    return float(np.int64(mix(seed, index) >> np.uint64(11))) * 2.0**-53


@kernel
def shuffle_range(items: NDArray[np.int32], start: int, stop: int, seed: np.uint64) -> None:
    """Fill items[start:stop] with a draw without replacement from items[start:]."""
    for position in range(start, stop):
        other = position + int(uniform(seed, position) * (len(items) - position))
        items[position], items[other] = items[other], items[position]
