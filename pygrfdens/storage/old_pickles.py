"""The names in pickles of release 0.1.0, and the way from its objects to a version-1 document.

A name that the package no longer has gets a stand-in, which only holds the pickled fields. A name
that it still has serves as one, since unpickling fills an object without calling `__init__`. So
classes are free to move and fields to change. But rename a class listed here if it gains slots or
`__setstate__` or, being a named tuple, changes its fields.

These are unpickled for use, so they stay where they are or are listed in `_MOVED`: the public
classes, `datasets._families` and `r._settings.RFunction`.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import Any

import numpy as np

from pygrfdens._runtime.types import DensityWarning
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.joint import JointDensity
from pygrfdens.responses.boundary import QuadraticBoundary

# Each class's fields, which were the keys of version 1. Those with none hold what is made again.
_RECORDS = {
    "_parallel.Runner": "n_jobs progress",
    "boosting.crossfit.Booster": "n_levels scaling members pace offset spread narrowing",
    "boosting.crossfit.Member": "additive nodes",
    "boosting.features.Additive": "intercept slopes effects level_scores",
    "boosting.features.Scaling": "columns logged limits with_gaps",
    "data.column.Column": "name kind form origin zone levels",
    "data.schema.Schema": "named columns",
    "fitted.Fitted": "schema supports box model response used idle library",
    "forest.ensemble.Forest": "trees level_starts design",
    "forest.sampling.Design": "n_units n_drawn n_deleted groups seed",
    "model.densities.Densities": "",
    "model.model.Model": "sample n_levels margins cube forest plan",
    "model.plan.Plan": "degree penalty split_degree split_on_theta n_trees n_drawn min_leaf "
    "min_fraction mean_features n_deleted n_deleted_sets seed",
    "model.sample.Query": "covariates limits rows",
    "model.sample.Sample": "covariates working limits weights units folds inside",
    "response.bell.Bell": "skew tail",
    "response.envelope.Envelope": "columns low high n_cells coefficients degree unbounded "
    "objective",
    "response.margin.Margin": "logged sample_range tail_lengths bell offset spread "
    "residual_range boosters log_scale_range",
    "response.support.Support": "name logged lower upper",
    "response.unit_map.UnitMap": "",
    "series.basis.Basis": "",
    "series.pooling.Pool": "",
    "series.solve.Series": "",
}
_NAMED_TUPLES = {
    "boosting.trees.Nodes": "first second child slope threshold value starts",
    "boosting.trees.Pace": "depth min_leaf rate row_share ridge clip",
    "forest.traversal.Trees": "feature threshold child members node_starts member_starts "
    "level_ranks in_bag",
}
_MOVED = {
    "_types.DensityWarning": DensityWarning,
    "distribution.conditional.ConditionalDensity": ConditionalDensity,
    "distribution.joint.JointDensity": JointDensity,
    "response.boundary.QuadraticBoundary": QuadraticBoundary,
}


class _Values(tuple[Any, ...]):
    def __new__(cls, *values: Any) -> _Values:
        return super().__new__(cls, values)


def _module(name: str) -> ModuleType:
    if name in sys.modules:
        return sys.modules[name]
    _module(name.rpartition(".")[0])
    if importlib.util.find_spec(name):
        return importlib.import_module(name)
    sys.modules[name] = module = ModuleType(name, "Names that old pickles refer to.")
    module.__path__ = []
    return module


def _provide(path: str, stand_in: type) -> type:
    """The class that unpickling will find under an old name."""
    module, _, name = f"pygrfdens.{path}".rpartition(".")
    return vars(_module(module)).setdefault(name, stand_in)


_FIELDS = {
    _provide(path, type(path, (base,), {})): fields.split()
    for base, classes in ((object, _RECORDS), (_Values, _NAMED_TUPLES))
    for path, fields in classes.items()
}
for _path, _class in _MOVED.items():
    _provide(_path, _class)


def as_version_1(value: Any) -> Any:
    """The plain data that release 0.1.0 would have written. Users' functions stay as they are."""
    if (fields := _FIELDS.get(type(value))) is not None:
        values = value if isinstance(value, tuple) else (vars(value)[name] for name in fields)
        return {name: as_version_1(item) for name, item in zip(fields, values, strict=True)}
    if type(value) is tuple:
        return [as_version_1(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
