"""Stacks of learners, and the conditional scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Stack
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import REAL, REALS, OneOf, Record, Several, Stored
from pygrfdens.storage.parts import booster, process

# Each kind of learner: its record, and the check of one that was read.
_LEARNERS: dict[str, tuple[Record, Callable[[Any, Ints, int], None]]] = {
    "booster": (booster.BOOSTER, booster.check),
    "gaussian_process": (process.PROCESS, process.check),
}
STACK = Record(
    Stack,
    learners=Several(OneOf(**{kind: record for kind, (record, _) in _LEARNERS.items()})),
    weights=REALS,
    intercept=REAL,
    narrowing=("error_ratio", REAL),
)
SCALE = Record(Scale, booster=booster.BOOSTER, weights=REALS, origins=REALS)


def from_version_1(boosters: list[Stored]) -> Stored:
    """Version 1 lists a booster for the centre, and then one for the scale."""
    require(len(boosters) <= 2, "boosters")
    parts: Stored = {"centre": None, "scale": None}
    for stored in boosters:
        booster.from_version_1(stored)
    if boosters:
        parts["centre"] = {
            "learners": [{"kind": "booster"} | boosters[0]],
            "weights": np.ones(1),
            "intercept": 0.0,
            "narrowing": boosters[0]["narrowing"],
        }
    if len(boosters) == 2:
        parts["scale"] = {"booster": boosters[1], "weights": np.ones(1), "origins": np.empty(0)}
    return parts


def from_version_2(stack: Stored | None, scale: Stored | None = None) -> None:
    for learner in (stack["learners"] if stack else []) + ([scale["booster"]] if scale else []):
        del learner["narrowing"]
        if learner.get("kind") == "gaussian_process":
            process.from_version_2(learner)


def check(stack: Stack, scale: Scale | None, n_levels: Ints, n_folds: int) -> None:
    require(len(stack.learners) > 0 and 0 < stack.error_ratio <= 1, "stack")
    require_array(stack.weights, (len(stack.learners),), "stack weights", 0, 1e6)
    checks = {record.cls: check for record, check in _LEARNERS.values()}
    for learner in stack.learners:
        checks[type(learner)](learner, n_levels, n_folds)
    if scale:
        n_terms = sum(learner.n_scale_terms for learner in stack.learners)
        booster.check(scale.booster, np.pad(n_levels, (0, 1)), n_folds)
        require_array(scale.weights, (1 + n_terms,), "scale weights", 0, 1e6)
        require_array(scale.origins, (n_terms,), "scale origins", -1e6, 1e6)
