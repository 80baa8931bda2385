"""Normal draws from raw 64-bit words, by Marsaglia and Tsang's ziggurat of 256 layers."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pygrfdens._runtime.types import Floats

_TAIL = 3.6541528853610088  # where the lowest layer's rectangle ends


def normals(bits: np.random.PCG64, count: int) -> Floats:
    parts = [np.empty(0)]
    while count:
        parts.append(_accepted(bits.random_raw(count), bits))
        count -= len(parts[-1])
    return np.concatenate(parts)


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)


@cache
def _edges() -> Floats:
    """Layers of equal area end here, from the peak down. The last stands for the tail too."""
    area = _TAIL * _bell(_TAIL) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / _bell(_TAIL), _TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + _bell(edges[-1]))))
    return np.array([0.0, *edges[::-1]])


def _accepted(words: np.ndarray, bits: np.random.PCG64) -> Floats:
    """A word is a layer, a sign and a distance. One in a hundred uses up the next words too."""
    edges, signed = _edges(), words.view(np.int64)
    layers, distances = (signed - 1) % 256 + 1, signed >> 9 & (2**52 - 1)
    values = distances * 2.0**-52 * edges[layers]
    is_negative, is_kept = (signed >> 8 & 1) > 0, np.ones(len(words), np.bool_)
    position = 0

    def uniform() -> float:
        nonlocal position
        position += 1
        is_kept[position : position + 1] = False
        return (int(words[position] if position < len(words) else bits.random_raw()) >> 11) / 2**53

    for index in np.flatnonzero(values >= edges[layers - 1]).tolist():
        if not is_kept[index]:
            continue
        position, layer = index, layers[index]
        if layer == 256:
            values[index], is_negative[index] = _beyond(uniform), distances[index] >> 8 & 1
        else:
            low, high = _bell(edges[layer]), _bell(edges[layer - 1])
            is_kept[index] = low + (high - low) * uniform() < _bell(values[index])
    return np.where(is_negative, -values, values)[is_kept]


def _beyond(uniform: Callable[[], float]) -> float:
    while True:
        excess = -math.log1p(-uniform()) / _TAIL
        if -2 * math.log1p(-uniform()) > excess**2:
            return _TAIL + excess
