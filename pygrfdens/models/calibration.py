"""Gives rare, far values their observed share, once the series has had its say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens._runtime.random import Stream, generator
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.mixing import far_heights
from pygrfdens.responses.far_values import corrected

# The mean over so many rows is within a few percent, far less than the weights' own error.
_ROWS = 200


def with_calibrated_far_values(model: ForestModel) -> ForestModel:
    """The series' height at an end of [0, 1] follows the rows nearby, and scales the far values."""
    if not any(response_map.far_values for response_map in model.response_maps):
        return model
    rows = model.sample.scored_rows(_ROWS, generator(model.plan.seed, Stream.SCORED_ROWS))
    law = model.predict(model.query(rows), SERIAL).law
    assert isinstance(law, SeriesLaw)
    response_maps = list(model.response_maps)
    for axis, response_map in enumerate(response_maps):
        if far := response_map.far_values:
            factors = np.average(far_heights(law, axis), 0, model.sample.weights[rows])
            weights = corrected(far.weights, factors)
            response_maps[axis] = replace(response_map, far_values=replace(far, weights=weights))
    return replace(model, response_maps=tuple(response_maps))
