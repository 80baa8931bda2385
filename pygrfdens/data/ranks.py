"""An ordered categorical response stands for the ranks of its levels, from 1."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.types import warn
from pygrfdens.data.arrow import factorise, is_ordered, kind_of, labels_of
from pygrfdens.data.frames import quoted

Levels = tuple[str, ...]  # lowest first; none for a response that is not ordered


def levels_of(array: pa.Array) -> Levels:
    """As declared, whether or not any row has them."""
    return tuple(labels_of(array.dictionary)) if is_ordered(array) else ()


def to_ranks(array: pa.Array, levels: Levels, what: str) -> pa.Array:
    """Numbers are ranks already, unless the levels are numerals."""
    are_numerals = all(re.fullmatch(r"-?[\d.]+", level) for level in levels)
    if not levels or (kind_of(array) == "number" and not are_numerals):
        return array
    positions, values = factorise(array)
    labels, rank = labels_of(values), {level: place for place, level in enumerate(levels, 1)}
    if unknown := [label for label in labels if label not in rank]:
        raise ValueError(
            f"{what} has {quoted(unknown)}, but its levels at fit were {quoted(levels, 10)}. "
            "Correct or drop those rows."
        )
    ranks = pa.array([rank[label] for label in labels], pa.int64())
    return ranks.take(pa.array(positions, mask=np.less(positions, 0)))


def announce_ranks(name: str, levels: Levels) -> None:
    if levels:
        warn(
            f"The response {name!r} is ordered, and is fitted on the ranks of its levels, from "
            f"1 for {levels[0]!r} to {len(levels)} for {levels[-1]!r}. Answers are in ranks too. "
            "For other scores, give it as numbers."
        )
