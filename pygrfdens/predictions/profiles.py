"""Rows that vary along one covariate while the others stay fixed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pygrfdens.data import materialise
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.sample import Query

# Enough values for a smooth picture, and no more levels than their labels have room for.
_N_VALUES, _MAX_LEVELS = 60, 30


def profile(fitted: Fitted, covariate: str | int, at: Any) -> tuple[np.ndarray, Query]:
    """The covariate's values in the user's terms, and a row for each.

    The other covariates are at their medians or commonest levels, unless `at` names them.
    """
    schema, sample = fitted.schema, fitted.model.sample
    position, covariates = schema.position(covariate), sample.covariates[sample.inside]
    if at is not None and not isinstance(at, Mapping):
        raise TypeError("at must be a dict of covariates and their values, as in {'age': 40}.")
    seen = covariates[~np.isnan(covariates[:, position]), position]
    distinct, counts = np.unique(seen, return_counts=True)
    if len(distinct) < 2:
        raise ValueError(f"Covariate {schema.names[position]!r} does not vary. Choose another.")
    if schema.n_levels[position]:
        values = np.sort(distinct[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]])
        values = values[np.argsort(schema.decode(position, values))]  # 2 before 10
    elif len(distinct) > _N_VALUES:
        column, (low, high) = schema.columns[position], np.quantile(distinct, [0.01, 0.99])
        is_skewed = column.kind == "number" and not column.origin and is_log_scaled(seen)
        values = (np.geomspace if is_skewed else np.linspace)(low, high, _N_VALUES)
    else:
        values = distinct
    typical = [
        _typical(encoded, n) for encoded, n in zip(covariates.T, schema.n_levels, strict=True)
    ]
    rows = np.tile(typical, (len(values), 1))
    for name, value in (at or {}).items():
        if schema.position(name) == position:
            raise ValueError(f"at fixes {name!r}, along which the plot runs. Leave it out.")
        rows[:, schema.position(name)] = schema.encode_value(schema.position(name), value)
    rows[:, position] = values
    return schema.decode(position, values), fitted.encoded_query(user_table(fitted, rows), rows)


def user_table(fitted: Fitted, rows: np.ndarray) -> Any:
    """Encoded rows as a function in `support` expects them."""
    schema = fitted.schema
    if not schema.named:
        return rows
    columns = (schema.decode(position, encoded) for position, encoded in enumerate(rows.T))
    return materialise(dict(zip(schema.names, columns, strict=True)))


def _typical(values: np.ndarray, n_levels: int) -> float:
    seen = values[~np.isnan(values)]
    if not len(seen):
        return np.nan
    if n_levels:
        return float(np.argmax(np.bincount(seen.astype(np.int64))))
    return float(np.quantile(seen, 0.5, method="lower"))
