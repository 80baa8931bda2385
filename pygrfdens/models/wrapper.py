"""What the models that are built around a model of the density share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.models import maps
from pygrfdens.models.base import Fit
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.donors import normal_scores
from pygrfdens.models.plan import Plan

# Smaller leaves need more trees, up to so many.
_TREES = 500


class Wrapper(Fit):
    @property
    def plan(self) -> Plan:
        return self.continuous.plan

    def with_density(self, density: ForestModel) -> Self:
        return replace(self, continuous=density)  # type: ignore[type-var]

    @cached_property
    def on_all_rows(self) -> ForestModel:
        """Grown on first use, on the ranks of y. Having no centre, it needs small leaves."""
        sample, ranks = self.sample, special.ndtr(normal_scores(self.responses[:, 0]))
        response = maps.WorkingResponse(ranks, np.tile([-np.inf, np.inf], (len(ranks), 1)), False)
        leaf = min(self.plan.min_leaf, round(len(sample) ** 0.5 / 2))
        plan = replace(
            self.plan,
            n_drawn=self.plan.n_drawn * sample.n_units // self.continuous.sample.n_units,
            min_leaf=leaf,
            n_trees=max(
                self.plan.n_trees, min(self.plan.n_trees * self.plan.min_leaf // leaf, _TREES)
            ),
        )
        mapped = maps.uncentred(sample, response, curved=False)
        return ForestModel.grow(sample, [mapped], plan, SERIAL)
