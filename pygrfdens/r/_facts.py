"""What R keeps about a fitted forest, with one line for each of the user's training rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.types import Floats
from pygrfdens.data.column import Column
from pygrfdens.estimator import DensityForest

_CHOSEN = ("n_estimators", "n_basis", "min_samples_leaf", "mean_features", "penalty", "center")


def facts(model: DensityForest) -> dict[str, Any]:
    """`weights` are those of out-of-bag scores, and so 0 outside the parent node."""
    state = model._state
    sample = state.model.sample
    chosen = {name: np.atleast_1d(getattr(model, f"{name}_")) for name in _CHOSEN}
    chosen["transform"] = np.where(state.model.is_logged, "log", "none")
    responses = [by_user_row(model, values, np.nan) for values in state.response.T]
    return {
        "chosen": chosen,
        "point_masses": pa.array(model.point_masses_),
        "covariates": pa.array(state.schema.names),
        "y": pa.table([_nullable(values) for values in responses], names=state.response_names),
        "response_levels": [pa.array(levels, pa.string()) for levels in state.response_levels],
        "weights": by_user_row(model, sample.weights * sample.inside, 0.0),
        "censoring": _censoring(model),
    }


def _censoring(model: DensityForest) -> pa.Table | None:
    if (observed := model._state.model.censoring) is None:
        return None
    ends = {"lower": observed.lower, "upper": observed.upper, "entry": observed.entry}
    return pa.table(
        {name: _nullable(by_user_row(model, end[:, 0], np.nan)) for name, end in ends.items()}
    )


def training_covariates(model: DensityForest) -> pa.Table:
    """The covariates in the user's terms, which a loaded model's plots need."""
    schema, encoded = model._state.schema, model._state.training_query().covariates
    pairs = zip(schema.columns, encoded.T, strict=True)
    return pa.table([_decoded(column, values) for column, values in pairs], names=schema.names)


def by_user_row(model: DensityForest, values: Floats, absent: float) -> Floats:
    """Put back the rows of weight zero, which the model leaves out."""
    spread = np.full(len(model._state.used), absent)
    spread[model._state.used] = values
    return spread


def _decoded(column: Column, encoded: Floats) -> pa.Array:
    if column.kind == "time":
        return pa.nulls(len(encoded))  # R has no type for a time of day
    values = _nullable(column.decode(encoded))
    if column.form == "boolean":
        return values.cast(pa.bool_())
    if column.zone:
        return values.cast(pa.timestamp(column.form, column.zone))
    return values.dictionary_encode() if column.kind == "category" else values


def _nullable(values: np.ndarray) -> pa.Array:
    return pa.array(values, from_pandas=True)
