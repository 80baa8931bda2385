"""What a learner minimises: for a centre, for a scale, or for the odds of an event."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import special

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.features import Additive

_HUBER, _GAMMA, _LOGISTIC = range(3)
_NEWTON_STEPS = 5


class Loss(Protocol):
    code: int  # its branch of `derivatives`, so that one compiled kernel serves every loss
    subject: str

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        """The offset and spread of predictions, and the target for a learner of standard ones."""
        ...

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        """An additive fit, and a correction to its intercept."""
        ...

    def values(self, target: Floats, fitted: Floats) -> Floats:
        """Each held-out row's loss."""
        ...

    def per_nat(self, total: float, n_rows: int) -> float:
        """How far the `total` loss falls when each row's log density gains one nat."""
        ...


class Huber:
    """A robust centre."""

    code, subject = _HUBER, "centre"

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        middle, reach, target = _pull_in(target)
        spread = reach * (target / reach).std() or 1.0
        return middle, float(spread), (target - middle) / spread

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        return Additive.fit(scores, codes, n_levels, target, weights), 0.0

    def values(self, target: Floats, fitted: Floats) -> Floats:
        return np.abs(target - fitted)

    def per_nat(self, total: float, n_rows: int) -> float:
        return total


class Gamma:
    """The log of the mean of absolute residuals."""

    code, subject = _GAMMA, "scale"

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        target = _pull_in(target)[2]
        typical = target.mean() or 1.0
        return float(np.log(typical)), 1.0, target / typical

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        additive = Additive.fit(scores, codes, n_levels, np.log(target + 0.1), weights)
        ratios = target * np.exp(-additive.predict(scores, codes))
        return additive, float(np.log(np.average(np.minimum(ratios, 6), weights=weights) + 1e-6))

    def values(self, target: Floats, fitted: Floats) -> Floats:
        ratio = target * np.exp(-fitted)
        return fitted + np.where(ratio < 5, ratio, 5 + 5 * np.log(np.maximum(ratio, 5) / 5))

    def per_nat(self, total: float, n_rows: int) -> float:
        return n_rows


class Logistic:
    """The log odds that a target of 0s and 1s is 1."""

    code, subject = _LOGISTIC, "probabilities"

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        return 0.0, 1.0, target

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        """Reweighted least squares, whose floor on the weights keeps separable rows finite."""
        base = special.logit((np.sum(weights * target) + 0.5) / (weights.sum() + 1))
        fitted = np.full(len(target), base)
        for _ in range(_NEWTON_STEPS):
            chance = special.expit(fitted)
            variance = np.maximum(chance * (1 - chance), 0.02 * special.expit(-abs(base)))
            working, own = fitted + (target - chance) / variance, weights * variance
            additive = Additive.fit(scores, codes, n_levels, working, own / own.mean())
            step = additive.predict(scores, codes) - fitted
            fitted += np.clip(step, -2, 2)
        if np.ptp(target) == 0:
            additive = replace(additive, intercept=float(base))
        return additive, 0.0

    def values(self, target: Floats, fitted: Floats) -> Floats:
        return np.logaddexp(0, fitted) - target * fitted

    def per_nat(self, total: float, n_rows: int) -> float:
        return min(n_rows, 2 * total)


HUBER, GAMMA, LOGISTIC = Huber(), Gamma(), Logistic()


@inner
def derivatives(code: int, target: float, fitted: float, reach: float) -> tuple[float, float]:
    """A row's clipped negative gradient, and its curvature. `reach` is Huber's threshold."""
    if code == _LOGISTIC:
        chance = 1.0 / (1.0 + np.exp(-fitted))
        return 4.0 * (target - chance), 4.0 * chance * (1.0 - chance)
    if code == _GAMMA:
        residual, reach = target * np.exp(-fitted) - 1.0, 4.0
    else:
        residual = target - fitted
    return reach if residual > reach else -reach if residual < -reach else residual, 1.0


def _pull_in(target: Floats) -> tuple[float, float, Floats]:
    """The median, the range of the body, and the target with its wild values pulled in."""
    low, middle, high = np.quantile(target, [0.02, 0.5, 0.98])
    reach = (high - low) or np.ptp(target) or 1.0
    return float(middle), reach, np.clip(target, low - 2 * reach, high + 2 * reach)
