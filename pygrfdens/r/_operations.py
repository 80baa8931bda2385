"""What the R package can ask for. Arguments arrive unpacked, and results leave to be packed."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from pygrfdens import datasets
from pygrfdens._runtime.types import Floats
from pygrfdens.baselines import KernelDensityRatio, TruncatedMLE
from pygrfdens.data.censored import Observations, read_censored
from pygrfdens.estimator import DensityForest, load
from pygrfdens.predictions.contrast import contrast
from pygrfdens.r._effects import as_data
from pygrfdens.r._facts import by_user_row, facts, training_covariates
from pygrfdens.r._functions import with_functions
from pygrfdens.r._settings import bound_values, read_settings
from pygrfdens.r._surv import from_surv
from pygrfdens.r._wire import Handle
from pygrfdens.responses.boundary import QuadraticBoundary


def setting_names() -> list[str]:
    return list(DensityForest().get_params())


def fit_forest(
    covariates: pa.Table,
    responses: pa.Table | dict[str, Any],
    weights: pa.Array | None,
    clusters: pa.Array | None,
    paper: bool,
    settings: dict[str, Any],
    bounds: list[Floats],
    progress: bool | str,
) -> dict[str, Any]:
    model = (DensityForest.paper if paper else DensityForest)(**read_settings(settings))
    with _serving(model, bounds, progress):
        y = from_surv(**responses) if isinstance(responses, dict) else responses
        model.fit(covariates, y, sample_weight=weights, clusters=clusters)
    # The model file cannot hold a function of the covariates, so such a model is pickled. Only
    # saveRDS() carries that, and an RDS file can run code in any case.
    stored = pickle.dumps(model) if bounds else _file_contents(model)
    return {"handle": Handle(model), "stored": stored, "facts": facts(model)}


def restore_forest(stored: bytearray, pickled: bool) -> Handle:
    if pickled:
        return Handle(pickle.loads(stored))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        path.write_bytes(stored)
        return Handle(load(path))


def load_forest(path: str) -> dict[str, Any]:
    model = load(path)
    return {
        "handle": Handle(model),
        "stored": Path(path).read_bytes(),
        "facts": facts(model),
        "data": training_covariates(model),
    }


def training_data(handle: Handle) -> pa.Table:
    return training_covariates(handle.model)


def ask_density(
    handle: Handle, rows: dict[str, Any], questions: dict[str, Any], progress: bool | str
) -> list[Any]:
    """Call methods, each with its arguments, on one prediction."""
    density = _predicted(handle.model, progress, **rows)
    return [getattr(density, name)(*with_functions(given)) for name, given in questions.items()]


def ask_contrast(
    handle: Handle, sides: list[dict[str, Any]], arguments: list[Any], progress: bool | str
) -> Any:
    a, b = (_predicted(handle.model, progress, **rows) for rows in sides)
    return contrast(a, b, *with_functions(arguments))


def ask_effect(
    handle: Handle,
    method: str,
    arguments: dict[str, Any],
    bounds: list[Floats],
    progress: bool | str,
) -> dict[str, Any]:
    (arguments["of"],) = with_functions([arguments["of"]])
    if (by := arguments.get("by")) is not None:
        arguments["by"] = pl.Series(by.column_names[0], by[0])
    with _serving(handle.model, bounds, progress):
        return as_data(getattr(handle.model, method)(**arguments))


def ask_explanation(
    handle: Handle, rows: dict[str, Any], arguments: list[Any], size: Any, progress: bool | str
) -> dict[str, Any]:
    with _serving(handle.model, rows["bounds"], progress):
        found = handle.model.explain(
            rows["covariates"],
            *with_functions(arguments),
            response=rows["margin"],
            n_background=size,
        )
    return {"table": found.to_polars(), "background": found.background(), "of": found._quantity}


def _predicted(
    model: DensityForest,
    progress: bool | str,
    covariates: pa.Table | None,
    bounds: list[Floats] | None,
    margin: int | None,
    weights: Floats | float | None,
) -> Any:
    """Out of bag without covariates, and averaged if there are weights."""
    with _serving(model, bounds or [], progress):
        found: Any = (
            model.oob_density() if covariates is None else model.predict_density(covariates)
        )
    found = found if margin is None else found.marginal(margin)
    return found if weights is None else found.average(weights)


def ask_observed(handle: Handle, method: str, margin: int | None, progress: bool | str) -> pa.Array:
    """A method of the out-of-bag densities at their own responses; null for unscored rows."""
    model, state = handle.model, handle.model._state
    sample = state.model.sample
    rows = np.flatnonzero(sample.inside)
    observed, values = state.observations[rows], np.full(len(sample), np.nan)
    with _serving(model, [], progress):
        density = model._densities(state, state.model.query(rows))
        if margin is not None:
            density, observed = density.marginal(margin), observed.axis(margin)
        values[rows] = getattr(density, method)(observed)
    return pa.array(by_user_row(model, values, np.nan), from_pandas=True)


def ask_scores(
    handle: Handle, rows: dict[str, Any], y: Floats | dict[str, Any], progress: bool | str
) -> Floats:
    """Each row's log likelihood at its line of `y`, which is numbers or a `Surv`."""
    density = _predicted(handle.model, progress, **rows)
    censored = read_censored(None, from_surv(**y), len(density)) if isinstance(y, dict) else None
    return density._log_score(censored[0] if censored else Observations.exact(np.asarray(y)))


def ask_member(handle: Handle, name: str, progress: bool | str) -> Any:
    with _serving(handle.model, [], progress):
        return call_method(handle, name, [])


def call_method(handle: Handle, method: str, arguments: list[Any]) -> Any:
    """The method's result, or the value if that name is an attribute's."""
    member = getattr(handle.model, method)
    return member(*arguments) if callable(member) else member


def forest_weights(handle: Handle, rows: dict[str, Any], progress: bool | str) -> dict[str, Any]:
    with _serving(handle.model, rows["bounds"], progress):
        weights = handle.model.forest_weights(rows["covariates"]).tocoo()
    shape = np.array(weights.shape)
    return {"i": weights.row + 1, "j": weights.col + 1, "x": weights.data, "dims": shape}


def fit_boundary(covariates: pa.Table, responses: pa.Table, settings: dict[str, Any]) -> Handle:
    return Handle(QuadraticBoundary(**settings).fit(covariates, responses))


def fit_kernel(covariates: pa.Table, responses: pa.Table) -> Handle:
    return Handle(KernelDensityRatio().fit(covariates, responses))


def fit_mle(design: str, covariates: Floats, response: Floats) -> Handle:
    return Handle(TruncatedMLE(getattr(datasets, design)).fit(covariates, response))


def design_sample(design: str, n: int, seed: int) -> Floats:
    return np.column_stack(getattr(datasets, design).sample(n, seed))


def design_density(design: str, grid: Floats, covariates: Floats) -> Floats:
    return getattr(datasets, design).pdf(grid, covariates)


def load_timber() -> Any:
    return datasets.load_timber()


def echo(value: Any) -> Any:
    """Return what was sent, so that the border can be tested."""
    return value


@contextmanager
def _serving(model: DensityForest, bounds: list[Floats], progress: bool | str) -> Iterator[None]:
    # Whether anyone is watching is a fact of this R session, and must not be saved with the model.
    saved, model.progress = model.progress, progress
    token = bound_values.set(bounds)
    try:
        yield
    finally:
        bound_values.reset(token)
        model.progress = saved


def _file_contents(model: DensityForest) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        model.save(path)
        return path.read_bytes()
