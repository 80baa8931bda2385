"""Adam (Kingma and Ba, 2015), for losses whose gradients come from random batches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.types import Floats


class Memory(NamedTuple):
    mean: float  # β₁
    square: float  # β₂
    least_size: float  # ε


# A few dozen steps need a short memory. The large ε lets a parameter that hardly matters rest.
_SHORT = Memory(0.7, 0.85, 0.1)
# The parameters of `descend` are logs or of the order of 1, and must not overflow.
_BOUNDS = (-14.0, 8.0)


@kernel
def adam_step(state: Floats, gradient: Floats, taken: int, rate: float, memory: Memory) -> None:
    """The first three rows of `state` are the parameters and their gradients' two moments."""
    to_mean, to_square = (
        1 / (1 - memory.mean ** (taken + 1)),
        1 / (1 - memory.square ** (taken + 1)),
    )
    for i in range(len(gradient)):
        mean = memory.mean * state[1, i] + (1 - memory.mean) * gradient[i]
        square = memory.square * state[2, i] + (1 - memory.square) * gradient[i] ** 2
        state[0, i] -= rate * to_mean * mean / (np.sqrt(to_square * square) + memory.least_size)
        state[1, i], state[2, i] = mean, square


def descend(
    gradient: Callable[[list[Floats], int], Sequence[Floats]],
    start: Sequence[Floats],
    rates: Sequence[float],
    n_steps: int,
) -> list[Floats]:
    """A short descent on several arrays, each at its own rate. `gradient` is told the step."""
    states = [np.vstack([part.ravel(), np.zeros((2, part.size))]) for part in start]
    point = list(start)
    for step in range(n_steps):
        # The last third of the steps shrink, so that the batches' noise averages out.
        share = min(1.0, 2.5 * (1 - (step + 1) / n_steps) + 0.1)
        for state, slope, rate in zip(states, gradient(point, step), rates, strict=True):
            adam_step(state, slope.ravel(), step, share * rate, _SHORT)
            state[0] = state[0].clip(*_BOUNDS)
        point = [state[0].reshape(at.shape).copy() for state, at in zip(states, start, strict=True)]
    return point
