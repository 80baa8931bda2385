"""A fit with its last stages left out, one after another, to tell what each one gained."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pygrfdens._runtime.parallel import Runner
from pygrfdens.models import maps
from pygrfdens.models.base import Fit
from pygrfdens.models.continuous import ForestModel

# Trees that never split only average, and so many leave next to no noise.
_UNSPLIT_TREES = 64


def peeled(model: Fit, runner: Runner) -> Iterator[tuple[str, Fit]]:
    """The name of each stage, from the last, with the model that lacks it and all later ones."""
    density: ForestModel = model.continuous
    sample = density.sample
    plan = replace(
        density.plan,
        n_trees=_UNSPLIT_TREES,
        n_drawn=max(sample.n_units // 2, 2),
        min_leaf=len(sample),
        split_on_theta=False,
        n_deleted_sets=0,
    )
    mapped = [
        maps.MappedResponse(
            y, one, one.location_scale(sample.covariates, sample.folds), density.censored
        )
        for y, one in zip(density.working, density.response_maps, strict=True)
    ]
    yield "forest", model.with_density(ForestModel.grow(sample, mapped, plan, runner))
    # A censored y is transformed to suit its centre and scale, so neither can go alone.
    for part in () if density.censored else ("mixture", "scale", "centre"):
        if any(getattr(one.response_map, part) for one in mapped):
            mapped = [maps.without(part, sample, one) for one in mapped]
            yield part, model.with_density(ForestModel.grow(sample, mapped, plan, runner))
