"""A short descent on a few noisy gradients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pygrfdens._runtime.types import Floats

# The parameters are logs, or of the order of 1.
_BOUNDS = (-14.0, 8.0)


class Adam:
    """Adam's steps with a short memory, which shrink towards the last."""

    def __init__(self, start: Sequence[Floats], n_steps: int) -> None:
        self.at, self._n_steps, self._taken = list(start), n_steps, 0
        self._means, self._squares = ([np.zeros_like(own) for own in start] for _ in range(2))

    def step(self, gradient: Sequence[Floats], rates: Sequence[float]) -> list[Floats]:
        self._taken += 1
        pace = min(1.0, 2.5 * (1 - self._taken / self._n_steps) + 0.1) / (1 - 0.7**self._taken)
        for i, (slope, rate) in enumerate(zip(gradient, rates, strict=True)):
            self._means[i] += 0.3 * (slope - self._means[i])
            self._squares[i] += 0.15 * (slope**2 - self._squares[i])
            size = np.sqrt(self._squares[i] / (1 - 0.85**self._taken)) + 0.1
            self.at[i] = np.clip(self.at[i] - pace * rate * self._means[i] / size, *_BOUNDS)
        return self.at
