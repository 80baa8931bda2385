"""What a learner minimises: for a centre, for a scale, or for the odds of an event."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.features import Additive

_HUBER, _GAMMA, _LOGISTIC, SQUARED = range(4)
# The trees go on from wherever these steps of a logistic regression end.
_NEWTON_STEPS = 5
# An absolute residual of over so many times its mean counts as no more, so no outlier steers.
_GREATEST_RATIO = 5.0

# From predictions to each row's loss in nats, and its slope.
Smoothed = Callable[[Floats], tuple[Floats, Floats]]


class Loss(ABC):
    code: int  # its branch of `derivatives`, so that one compiled kernel serves every loss
    subject: str
    # Of the normal prior on each weight of a stack.
    precision: float

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        """The offset and spread of predictions, and the target for a learner of standard ones."""
        return 0.0, 1.0, target

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        """An additive fit, and a correction to its intercept."""
        return Additive.fit(scores, codes, n_levels, target, weights), 0.0

    @abstractmethod
    def values(self, target: Floats, fitted: Floats) -> Floats:
        """Each held-out row's loss."""

    @abstractmethod
    def smoothed(self, target: Floats, near: Floats) -> Smoothed:
        """The loss in a form that Newton's method can take, for predictions `near` these."""

    def per_nat(self, total: float, n_rows: int) -> float:
        """How far the `total` loss falls when each row's log density gains one nat."""
        return n_rows

    def gain(self, target: Floats, weights: Floats, before: Floats, after: Floats) -> float:
        losses = self.values(target, before) - self.values(target, after)
        return float(np.average(losses, weights=weights))


class Huber(Loss):
    """A robust centre."""

    code, subject = _HUBER, "centre"
    precision = 10.0  # learners of a centre are much alike, and deserve near equal weights

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        middle, reach, target = _winsorised(target)
        spread = reach * (target / reach).std() or 1.0
        return middle, float(spread), (target - middle) / spread

    def values(self, target: Floats, fitted: Floats) -> Floats:
        return np.abs(target - fitted)

    def per_nat(self, total: float, n_rows: int) -> float:
        return total

    def smoothed(self, target: Floats, near: Floats) -> Smoothed:
        """The pseudo-Huber loss, which bends at the median error."""
        size = max(float(np.median(np.abs(target - near))), 1e-3)

        def losses(fitted: Floats) -> tuple[Floats, Floats]:
            roots = np.hypot(size, fitted - target)
            return roots / size, (fitted - target) / (roots * size)

        return losses

    def gain(self, target: Floats, weights: Floats, before: Floats, after: Floats) -> float:
        """The log ratio of mean absolute errors. No wild value decides."""
        errors = target - np.array([before, after])
        # The map has an offset of its own, so a shift earns nothing.
        errors = np.abs(errors - np.median(errors, axis=1, keepdims=True))
        errors = np.minimum(errors, 4 * np.quantile(errors[0], 0.9))
        first, second = np.sum(weights * errors, axis=1) + 1e-300
        return float(np.log(first / second))


class Gamma(Loss):
    """The log of the mean of absolute residuals."""

    code, subject = _GAMMA, "scale"
    precision = 2.0  # enough to shut out a term that says nothing

    def standardise(self, target: Floats) -> tuple[float, float, Floats]:
        target = _winsorised(target)[2]
        typical = target.mean() or 1.0
        return float(np.log(typical)), 1.0, target / typical

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        additive = Additive.fit(scores, codes, n_levels, np.log(target + 0.1), weights)
        ratios = target * np.exp(-additive.predict(scores, codes))
        return additive, float(np.log(np.average(np.minimum(ratios, 6), weights=weights) + 1e-6))

    def values(self, target: Floats, fitted: Floats) -> Floats:
        ratio = target * np.exp(-fitted) / _GREATEST_RATIO
        return fitted + _GREATEST_RATIO * (np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1)))

    def smoothed(self, target: Floats, near: Floats) -> Smoothed:
        return lambda fitted: (
            self.values(target, fitted),
            1 - np.minimum(target * np.exp(-fitted), _GREATEST_RATIO),
        )


class Logistic(Loss):
    """The log odds that a target of 0s and 1s is 1."""

    code, subject = _LOGISTIC, "probabilities"
    precision = 0.5  # weak, as a regression needs a large weight to become log odds

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        """Reweighted least squares, whose floor on the weights keeps separable rows finite."""
        base = special.logit((np.sum(weights * target) + 0.5) / (weights.sum() + 1))
        fitted = np.full(len(target), base)
        for _ in range(_NEWTON_STEPS):
            chance = special.expit(fitted)
            variance = np.maximum(chance * (1 - chance), 0.02 * special.expit(-abs(base)))
            working, precisions = fitted + (target - chance) / variance, weights * variance
            additive = Additive.fit(
                scores, codes, n_levels, working, precisions / precisions.mean()
            )
            step = additive.predict(scores, codes) - fitted
            fitted += np.clip(step, -2, 2)
        if np.ptp(target) == 0:
            additive = replace(additive, intercept=float(base))
        return additive, 0.0

    def values(self, target: Floats, fitted: Floats) -> Floats:
        return np.logaddexp(0, fitted) - target * fitted

    def smoothed(self, target: Floats, near: Floats) -> Smoothed:
        return lambda fitted: (self.values(target, fitted), special.expit(fitted) - target)

    def per_nat(self, total: float, n_rows: int) -> float:
        # A rare event has little loss to win, and its odds deserve trees all the same.
        return min(n_rows, 2 * total)


HUBER, GAMMA, LOGISTIC = Huber(), Gamma(), Logistic()


@inner
def derivatives(code: int, target: float, fitted: float, reach: float) -> tuple[float, float]:
    """A row's clipped negative gradient, and its curvature. `reach` is Huber's threshold."""
    if code == _LOGISTIC:
        chance = 1.0 / (1.0 + np.exp(-fitted))
        # Times 4, so that an even chance weighs as one row does under the other losses.
        return 4.0 * (target - chance), 4.0 * chance * (1.0 - chance)
    if code == _GAMMA:
        residual, reach = target * np.exp(-fitted) - 1.0, _GREATEST_RATIO - 1.0
    else:
        residual, reach = target - fitted, np.inf if code == SQUARED else reach
    return reach if residual > reach else -reach if residual < -reach else residual, 1.0


def _winsorised(target: Floats) -> tuple[float, float, Floats]:
    """The median, the range of the body, and the target with its wild values clipped."""
    low, middle, high = np.quantile(target, [0.02, 0.5, 0.98])
    reach = (high - low) or np.ptp(target) or 1.0
    return float(middle), reach, np.clip(target, low - 2 * reach, high + 2 * reach)
