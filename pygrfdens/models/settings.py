"""Checks the estimator's arguments against the data, before any work is done."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pygrfdens._runtime.arguments import choice, is_auto, number, seed_from, whole_number
from pygrfdens._runtime.language import literal, named, spelled
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.data import Schema
from pygrfdens.models.plan import UserSettings
from pygrfdens.responses.boundary import QuadraticBoundary
from pygrfdens.responses.support import SIDES
from pygrfdens.series.basis import MAX_DEGREE

# Far past any gain in accuracy, so a larger number is a slip.
MAX_TREES = 100_000
# Each costs a cross-fitted classifier.
MAX_POINT_MASSES = 30
# Each half-sample then holds two, which a forest needs.
LEAST_UNITS_FOR_MASSES = 4
# Rows drawn over all trees; each costs a few bytes of model.
MAX_DRAWN_ROWS = 4_000_000_000
# Stands for an infinite mean_features, which a model file could not hold.
_ALL_FEATURES = 1e9


@dataclass(frozen=True)
class Settings:
    asked: UserSettings
    supports: list[tuple[Any, Any]]
    transforms: list[str | None]
    box: Floats  # (d, 2): the parent node
    point_masses: Floats | str | None  # ascending values, "auto" or "all"
    has_support: bool  # whether the user gave one


def read_runner(n_jobs: Any, progress: Any) -> Runner:
    if n_jobs is not None and whole_number("n_jobs", n_jobs, -4096, 4096) == 0:
        raise ValueError(
            f"n_jobs must not be 0. Give a number of threads, or {literal(None)} for all cores."
        )
    return Runner(n_jobs, choice("progress", progress, ("auto", True, False)))


def read_settings(
    given: dict[str, Any], schema: Schema, n_responses: int, n_rows: int, n_units: int
) -> Settings:
    def unless_auto(check: Any, name: str, *limits: float) -> Any:
        return None if is_auto(given[name]) else check(name, given[name], *limits, "'auto'")

    n_trees = unless_auto(whole_number, "n_estimators", 1, MAX_TREES)
    n_drawn = _units_drawn(given["max_samples"], n_rows, n_units)
    if (n_trees or 1) * n_drawn * n_rows // n_units > MAX_DRAWN_ROWS:
        raise ValueError(
            f"n_estimators times max_samples is over the limit of {MAX_DRAWN_ROWS:,} rows, and "
            "the forest would not fit in memory. Lower either."
        )
    center = choice("center", given["center"], ("auto", True, False))
    published = choice("jackknife", given["jackknife"], ("groups", "paper")) == "paper"
    if published and center is True:
        raise ValueError(
            "jackknife='paper' cannot see the noise of a fitted centre. Use jackknife='groups', "
            f"or center={literal(False)}."
        )
    if center is True and n_units < 4:
        raise ValueError(
            f"center={literal(True)} needs at least 4 clusters, not {n_units}. "
            f"Use center={literal(False)}."
        )
    n_trees = n_trees or (2240 if published else None)
    features = unless_auto(number, "mean_features", 0, np.inf)
    asked = UserSettings(
        degree=unless_auto(whole_number, "n_basis", 1, MAX_DEGREE[n_responses]),
        penalty=unless_auto(number, "penalty", 0, 1e6),
        min_leaf=unless_auto(whole_number, "min_samples_leaf", 1, 2**31 - 1),
        mean_features=None if features is None else min(features, _ALL_FEATURES),
        n_trees=n_trees,
        center=False if published else None if center == "auto" else center,
        split_on_theta=choice("split", given["split"], ("mu", "theta")) == "theta",
        n_drawn=n_drawn,
        min_fraction=number("min_split_fraction", given["min_split_fraction"], 0, 0.5),
        deletion=_deletion(given, published, n_trees or 0, n_drawn, n_units),
        seed=seed_from(given["random_state"]),
    )
    transforms = _for_each(
        "transform", given["transform"], n_responses, _is_list(given["transform"])
    )
    supports = _for_each("support", given["support"], n_responses, _lists_pairs(given["support"]))
    point_masses = _point_masses(given.get("point_masses"), n_responses, published)
    if point_masses is not None and not is_auto(point_masses) and n_units < LEAST_UNITS_FOR_MASSES:
        raise ValueError(
            f"point_masses needs at least {LEAST_UNITS_FOR_MASSES} clusters, not {n_units}. "
            f"Give finer clusters, or use point_masses={literal(None)}."
        )
    return Settings(
        asked,
        [_bounds(support) for support in supports],
        [_transform(transform) for transform in transforms],
        _box(given["parent_node"], schema),
        point_masses,
        not all(map(is_auto, supports)),
    )


def _point_masses(value: Any, n_responses: int, published: bool) -> Floats | str | None:
    if value is None or is_auto(value):
        return value
    is_all = isinstance(value, str) and value == "all"
    is_list = _is_list(value) or isinstance(value, range)
    values = list(value) if is_list else [] if is_all else [value]
    if not all(isinstance(v, Real) and type(v) is not bool and math.isfinite(v) for v in values):
        raise ValueError(
            f"point_masses must be 'auto', 'all', {literal(None)} or finite numbers such as "
            f"{literal([0, 100])}, not {literal(value)}."
        )
    if not is_all and not values:
        return None
    if len(values) > MAX_POINT_MASSES:
        raise ValueError(
            f"point_masses lists {len(values)} values, over the limit of {MAX_POINT_MASSES}. For a "
            "discrete response use point_masses='all'."
        )
    if n_responses > 1:
        raise ValueError(
            f"point_masses works with one response, not {n_responses}. Fit each response alone, "
            f"or use point_masses={literal(None)}."
        )
    if published:
        raise ValueError(
            "jackknife='paper' cannot see the noise of the probabilities of point_masses. Use "
            f"jackknife='groups', or point_masses={literal(None)}."
        )
    return "all" if is_all else np.unique(np.array(values, dtype=np.float64)) + 0.0


def _transform(value: Any) -> str | None:
    if value is None or (isinstance(value, str) and value in ("auto", "log")):
        return None if value is None else str(value)
    none = spelled("None", "'none'")
    raise ValueError(f"transform must be 'auto', 'log' or {none}, not {literal(value)}.")


def _units_drawn(value: Any, n_rows: int, n_units: int) -> int:
    if isinstance(value, float | np.floating) and 0 < value <= 1:
        share = float(value)
    else:
        share = whole_number("max_samples", value, 2, n_rows, "a fraction in (0, 1]") / n_rows
    return max(int(share * n_units + 1e-6), 2)


def _deletion(
    given: dict[str, Any], published: bool, n_trees: int, n_drawn: int, n_units: int
) -> tuple[int, int]:
    """Algorithm 2's D and N_σ, or zeros."""
    size, count = given["n_deleted"], given["n_deleted_sets"]
    if not published:
        if size is not None or count is not None:
            raise ValueError("n_deleted and n_deleted_sets need jackknife='paper'; set that too.")
        return 0, 0
    if n_trees < 6 or n_units - n_drawn < 2:
        raise ValueError(
            "jackknife='paper' needs n_estimators of at least 6, and a max_samples that leaves "
            "out at least 2 rows or clusters."
        )
    room = n_units - n_drawn - 1
    size = min(max(n_units // 20, 1), room) if size is None else size
    count = max(n_trees // 4, 2) if count is None else count
    return (
        whole_number("n_deleted", size, 1, room),
        whole_number("n_deleted_sets", count, 2, (n_trees - 2) // 2),
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _lists_pairs(support: Any) -> bool:
    return _is_list(support) and any(_is_list(item) or is_auto(item) for item in support)


def _for_each(name: str, value: Any, n_responses: int, is_list: bool) -> list[Any]:
    if is_list and len(value) != n_responses:
        raise ValueError(
            f"{name} lists {len(value)} entries for {n_responses} response(s). Give one for "
            "each response, or a single one for all."
        )
    return list(value) if is_list else [value] * n_responses


def _bounds(support: Any) -> tuple[Any, Any]:
    if is_auto(support):
        return None, None
    if not _is_list(support) or len(support) != 2:
        raise ValueError(
            f"support must be 'auto' or a pair (lower, upper), not {literal(support)}."
        )
    lower, upper = (_bound(bound, side) for side, bound in enumerate(support))
    if isinstance(lower, float) and isinstance(upper, float) and not 0 < upper - lower < np.inf:
        raise ValueError(
            f"support must have lower < upper and a finite width, not {literal(support)}. Write "
            f"{literal(None)} for an end without a bound."
        )
    return lower, upper


def _bound(bound: Any, side: int) -> Any:
    extreme, endless = ("max", np.inf) if side else ("min", -np.inf)
    if bound is None or callable(bound) or isinstance(bound, QuadraticBoundary):
        return bound
    if isinstance(bound, str) and bound == extreme:
        return bound
    if isinstance(bound, Real) and (np.isfinite(float(bound)) or bound == endless):
        return None if bound == endless else float(bound)
    raise ValueError(
        f"The {SIDES[side]} end of support must be a number, {literal(None)}, {extreme!r}, a "
        f"function of {named('X')} or {named('QuadraticBoundary')}(), not {literal(bound)}."
    )


def _box(given: Any, schema: Schema) -> Floats:
    box = np.tile([-np.inf, np.inf], (len(schema.names), 1))
    if given is None:
        return box
    if not isinstance(given, Mapping):
        is_table = _is_list(given) and any(map(_is_list, given))
        if is_table and len(given) != len(box):
            raise ValueError(
                f"parent_node has {len(given)} pairs for {len(box)} covariate(s). Give one "
                + spelled(
                    "(low, high) for each, one for all, or a dict by name.",
                    "c(low, high) for each, one for all, or a named list.",
                )
            )
        given = dict(enumerate(given if is_table else [given] * len(box)))
    for key, pair in given.items():
        try:
            position = schema.position(key)
            if not _is_list(pair) or len(pair) != 2:
                raise ValueError(f"Give a pair {spelled('', 'c')}(low, high), not {literal(pair)}.")
            if schema.n_levels[position]:
                raise ValueError(f"{schema.names[position]!r} is categorical; filter it instead.")
            for side, end in enumerate(pair):
                if end is not None and not (isinstance(end, float) and end == box[position, side]):
                    box[position, side] = schema.encode_value(position, end)
            if not box[position, 0] < box[position, 1]:
                raise ValueError(f"Give low < high, not {literal(pair)}.")
        except (TypeError, ValueError) as error:
            raise ValueError(f"parent_node is not valid. {error}") from None
    return box
