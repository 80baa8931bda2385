"""Mixture components for rare values that lie far out in the tails of a response's map.

The map squeezes such values into a sliver at an end of [0, 1], where a series cannot put mass.
So they get their probability in the map itself, pooled over all rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.learners.mixture.components import FREEDOM, Components
from pygrfdens.responses.skew_logistic import even_quantiles, robust_spread

# Tukey's fences, in interquartile ranges past the quartiles. A component starts from rows past
# the outer one, which one normal row in 400,000 passes, and may draw in those past the inner one.
_INNER_FENCE, _OUTER_FENCE = 1.5, 3.0
# In nats, what three parameters gain by chance. The BIC asks for log n times as much.
_CHANCE_GAIN = 1.5
# Half the variance of the logistic law. A component that adds as much need only beat chance: a
# needless one costs the log score little, and a missing one costs the mean and variance dearly.
_TELLING_VARIANCE = np.pi**2 / 6
# A component must at least double the density where it lies, which earns log 2 − 1/2 nats for
# each row there, or twice that for each of its own. Lesser misfits are left to the series.
_LEAST_GAIN = 0.4
# A lone value may be a typing error, and says nothing of how often it recurs. Rows count by
# their posterior probabilities, so two come to a little under 2.
_LEAST_ROWS = 1.5
# Scales, over the distance from the centre. The first is a prior worth one row, so that ties draw
# no spike. The second keeps 99% of a component on its own side.
_PRIOR_WIDTH, _MOST_WIDTH = 0.2, 0.4
# Each covers a factor of about 4 in distance, and costs time in every prediction.
_MOST_COMPONENTS = 8
# Components that hardly overlap settle within a few steps.
_EM_STEPS = 8
# A bound or a series that cuts a component by more means that it does not apply to the row.
# Whatever corrections the weights get, the rest of the map keeps some.
_MOST_FACTOR, _MOST_WEIGHT = 3.0, 0.9


@dataclass(frozen=True)
class FarValues(Rows):
    """One entry for each component."""

    weights: Floats
    locations: Floats
    scales: Floats
    is_relative: Flags  # in units of each row's residual, or else of the response

    def components(self, centre: Floats, scale: Floats) -> Components:
        """For rows with this median and scale, each of shape (m, 1)."""
        unit = np.where(self.is_relative, scale, 1.0)
        locations = centre * self.is_relative + unit * self.locations
        return Components(np.tile(self.weights, (len(unit), 1)), locations, unit * self.scales)

    def within(self, centre: Floats, scale: Floats, limits: Floats) -> Components:
        """With weights that make up for what each row's `limits` cut off."""
        found = self.components(centre, scale)
        lower, upper = special.stdtr(
            FREEDOM, (limits.T[..., None] - found.locations) / found.scales
        )
        return replace(found, weights=corrected(found.weights, upper - lower))


def corrected(weights: Floats, factors: Floats) -> Floats:
    """The weights that something which multiplies them by `factors` turns into these."""
    weights = weights / np.clip(factors, 1 / _MOST_FACTOR, _MOST_FACTOR)
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True) / _MOST_WEIGHT, 1)


@dataclass(frozen=True)
class HeldOut(Rows):
    """Training rows, under a map that saw none of them."""

    working: Floats
    weights: Floats  # of mean 1
    centre: Floats
    scale: Floats
    log_density: Floats
    logged: bool

    @property
    def residuals(self) -> Floats:
        return (self.working - self.centre) / self.scale

    def odds(self, far: FarValues) -> Floats:
        """One component's weighted density, over that of the map."""
        density = far.components(self.centre[:, None], self.scale[:, None]).density(self.working)
        with np.errstate(divide="ignore"):
            # The cap prevents overflow, where the map all but rules a value out.
            return np.exp(np.minimum(np.log(density) - self.log_density, 300))


def fit_far_values(sample: HeldOut) -> tuple[FarValues | None, Floats]:
    """Components, added one at a time while they gain; and each row's chance of being in one."""
    n_rows, residuals = len(sample), sample.residuals
    quantiles = even_quantiles(residuals, sample.weights)
    low, high = np.quantile(quantiles, [0.25, 0.75])
    excess = np.maximum(min(low, 0) - residuals, residuals - max(high, 0))
    spread = robust_spread(quantiles) or np.inf
    rows = np.flatnonzero(excess > _INNER_FENCE * spread)
    is_far_out = excess[rows] > _OUTER_FENCE * spread
    tails, found, chances = sample[rows], list[FarValues](), np.zeros(n_rows)
    for _ in range(_MOST_COMPONENTS):
        if (component := _best_component(tails, is_far_out, n_rows)) is None:
            break
        found.append(component)
        tails = replace(tails, log_density=tails.log_density + np.log1p(tails.odds(component)))
    if not found:
        return None, chances
    tails = sample[rows]
    for _ in range(_EM_STEPS):
        posteriors = _posteriors(tails, found)
        pairs = zip(found, posteriors, strict=True)
        found = [_m_step(tails, chance, n_rows, one.is_relative[0]) for one, chance in pairs]
    chances[rows] = posteriors.sum(axis=0)
    return FarValues.join(found), chances


def _best_component(tails: HeldOut, is_far_out: Flags, n_rows: int) -> FarValues | None:
    best, best_gain = None, _CHANCE_GAIN
    for members, near in _windows(tails.residuals, is_far_out):
        # Without a centre the two units are one.
        for is_relative in (False, True) if np.ptp(tails.centre) else (False,):
            rows, chances = tails[near], members[near].astype(np.float64)
            for _ in range(_EM_STEPS):
                component = _m_step(rows, chances, n_rows, is_relative)
                weight = component.weights[0]
                odds = rows.odds(component) / (1 - weight)
                chances = odds / (1 + odds)
                gain = np.sum(rows.weights * np.log1p(odds)) + n_rows * np.log1p(-weight)
                # The start is the mean and variance of the members, so little more is to come.
                if gain < best_gain / 4:
                    break
            is_far = gain > _LEAST_GAIN * weight * n_rows and chances.sum() > _LEAST_ROWS
            variance = np.sum(rows.weights * chances * rows.residuals**2) / n_rows
            is_needed = variance > _TELLING_VARIANCE or gain > _CHANCE_GAIN * np.log(n_rows)
            if is_far and is_needed and gain > best_gain:
                best, best_gain = component, gain
    return best


def _windows(residuals: Floats, is_far_out: Flags) -> Iterator[tuple[Flags, Ints]]:
    """Starts for EM: the rows within a factor of 4 in distance, and those that it may draw in."""
    for side in residuals < 0, residuals > 0:
        if not (starts := side & is_far_out).any():
            continue
        octaves = np.floor(np.log2(np.abs(residuals) / np.abs(residuals[starts]).min()))
        for octave in np.unique(octaves[starts]):
            members = side & (octave <= octaves) & (octaves <= octave + 1)
            if members.sum() > _LEAST_ROWS:
                yield members, np.flatnonzero(side & (octaves >= octave - 2))


def _posteriors(rows: HeldOut, found: list[FarValues]) -> Floats:
    """Shape (components, rows)."""
    odds = np.array([rows.odds(one) for one in found])
    rest = 1 - sum(one.weights[0] for one in found)
    return odds / (odds.sum(axis=0) + rest)


def _m_step(rows: HeldOut, chances: Floats, n_rows: int, is_relative: bool) -> FarValues:
    """The components are so nearly normal that the mean and variance serve."""
    weights, count = rows.weights * chances + 1e-300, chances.sum()

    def mean(values: Floats) -> Floats:
        return np.sum(weights / weights.sum() * values, keepdims=True)

    values, unit = (rows.residuals, rows.scale) if is_relative else (rows.working, 1.0)
    location, distances = mean(values), np.abs(rows.working - rows.centre)
    # Under the log, a width is a share of y, and a large one would inflate the mean.
    prior = _PRIOR_WIDTH * mean(np.minimum(distances, 1.0 if rows.logged else np.inf) / unit)
    scale = prior * np.sqrt((count * mean(((values - location) / prior) ** 2) + 1) / (count + 1))
    scale = np.minimum(scale, _MOST_WIDTH * mean(distances / unit))
    return FarValues(weights.sum(keepdims=True) / n_rows, location, scale, np.array([is_relative]))
