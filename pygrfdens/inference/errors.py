"""Standard errors of any quantity, by the delta method or from refits."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.inference.jackknife import Groups, Published
from pygrfdens.inference.refits import refit_halves
from pygrfdens.model.densities import Densities
from pygrfdens.model.model import Model
from pygrfdens.model.sample import Query

_STEP = 1e-5
_LEAST_FREEDOM, _AMPLE_FREEDOM = 4.0, 12.0
_LEAST_TREES = 100


@dataclass(frozen=True)
class Quantity:
    """A function of densities and a grid, of shape (m, g); of one `margin`, if that is set."""

    function: Callable[[Densities, Floats], Floats]
    axis: int | None = None

    def __call__(self, densities: Densities, grid: Floats) -> Floats:
        own = densities if self.axis is None else densities.marginal(self.axis)
        return self.function(own, grid)

    def slopes(self, densities: Densities, grid: Floats) -> Floats:
        """The derivative in μ, shape (m, g, J); for the pdf, the paper's T̂ₓ(y)."""
        series = densities.series
        means, response = series.curvature()
        if self.function is Densities.pdf and self.axis is None:
            return densities.pdf_gradient(grid, means) @ response

        def moved(shift: Floats) -> Floats:
            return self(replace(densities, series=series.moved(shift)), grid)

        steps = _STEP * np.eye(series.basis.size)
        return np.dstack([(moved(step) - moved(-step)) / (2 * _STEP) for step in steps]) @ response


@dataclass(frozen=True)
class Errors:
    std_error: Floats  # (m, g)
    freedom: Floats  # (m, g)
    # Errors are `slopes`, (m, g, k), times a vector with this covariance, (m, k, k).
    slopes: Floats
    covariance: Floats


Method = Groups | Published | list[Model]

# Kept beside the model rather than in it, so that pickles and files stay small.
_prepared: WeakKeyDictionary[Model, Method] = WeakKeyDictionary()
_lock = threading.Lock()


def method_for(model: Model, runner: Runner) -> Method:
    """What the model's errors need, made on first request."""
    with _lock:
        method = _prepared.get(model)
    if method is None:
        if model.is_centred:
            method = refit_halves(model, runner)
        else:
            # A twin, because a value that held its own key would never be freed.
            twin = replace(model)
            twin.__dict__.update(model.__dict__)
            method = (Published if model.plan.n_deleted_sets else Groups).of(twin)
        with _lock:
            _prepared[model] = method
    return method


def errors(
    method: Method, query: Query, densities: Densities, quantity: Quantity, grid: Floats
) -> Errors:
    if isinstance(method, list):
        # Every tree of a refit draws its whole half, so none could leave a training row out.
        as_new = replace(query, rows=np.full(len(query), -1))
        halves = (half.predict(as_new, SERIAL)[0] for half in method)
        values = np.dstack([quantity(half, grid) for half in halves])
        values -= values.mean(axis=2, keepdims=True)
        count = len(method)
        std_error = np.sqrt(np.sum(values**2, axis=2) / (count - 1))
        identity = np.broadcast_to(np.eye(count), (len(query), count, count))
        return Errors(std_error, np.full(std_error.shape, count - 1.0), values, identity)
    slopes = quantity.slopes(densities, grid)
    # Far in a tail, or in extreme units, the slopes' squares would vanish or overflow.
    size = np.ones(slopes.shape[:2])
    squares = np.einsum("mgj,mgj->mg", slopes, slopes)
    extreme = (squares < 1e-100) | (squares > 1e100)
    size[extreme] = np.maximum(np.abs(slopes[extreme]).max(axis=1), 1e-300)
    slopes[extreme] /= size[extreme][:, None]
    variance, freedom, covariance = method.variance(method.model.locate(query).leaves, slopes)
    return Errors(size * np.sqrt(variance), freedom, slopes, covariance)


def warn_if_unsteady(method: Method, freedom: float) -> None:
    """`freedom` is the typical number of degrees of freedom of the errors just computed."""
    if not isinstance(method, Groups):
        return
    n_trees = method.model.plan.n_trees
    if freedom < _LEAST_FREEDOM or n_trees < _LEAST_TREES:
        needed = max(n_trees * _AMPLE_FREEDOM / freedom, 1000)
        warn(
            f"With n_estimators={n_trees}, standard errors are noisy and tend to be too large. "
            f"About {int(-(-needed // 500) * 500)} trees would steady them."
        )
