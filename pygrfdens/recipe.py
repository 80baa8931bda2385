"""What a fit is made of, from top to bottom. No other file knows the whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pygrfdens._runtime.ahead import compile_ahead
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import warn
from pygrfdens.data import materialise, read_training
from pygrfdens.data.frames import library_of
from pygrfdens.data.slips import warn_of_missing_codes
from pygrfdens.forest.warm_up import GROWING, PREDICTING
from pygrfdens.learners.candidates import (
    boosted_trees,
    process_after_trees,
    process_on_a_long_table,
)
from pygrfdens.models import maps
from pygrfdens.models.base import Fit
from pygrfdens.models.calibration import with_calibrated_far_values
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.kinds.censored import fit_censored
from pygrfdens.models.kinds.continuous import fit_continuous
from pygrfdens.models.kinds.discrete import fit_discrete
from pygrfdens.models.kinds.hurdle import fit_hurdle
from pygrfdens.models.kinds.problem import Problem, Scales
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Query, Sample
from pygrfdens.models.settings import read_settings
from pygrfdens.models.training_rows import independent_units, is_published, training_sample
from pygrfdens.models.tuning.choices import (
    SHAPE_GAIN,
    choose_series,
    contenders,
    highest_degree,
    simplest_map,
)
from pygrfdens.models.tuning.pilot import Pilot
from pygrfdens.responses.skew_logistic import even_quantiles, robust_spread

# The first that does not return None fits y. Each calls `fit_density` for its continuous part.
RESPONSE_KINDS = (fit_censored, fit_discrete, fit_hurdle, fit_continuous)
# The centre's stack tries each in turn, and keeps those that gain on held-out rows.
CENTRE_LEARNERS = (process_on_a_long_table, boosted_trees, process_after_trees)

# Cross-fitting on fewer would leave a learner next to nothing.
_LEAST_UNITS_TO_CENTRE = 5
# In interquartile ranges. A linear map of a longer sample leaves the series a spike to fit.
_LONGEST_LINEAR_RANGE = 20


def fit(
    given: dict[str, Any], X: Any, y: Any, sample_weight: Any, clusters: Any, runner: Runner
) -> Fitted:
    """Learn from the user's data under the settings `given`."""
    X = materialise(X)
    data = read_training(X, y, sample_weight, clusters)
    units, is_copy = independent_units(given, data)
    n_responses, n_units = len(data.response_names), int(units.max()) + 1
    settings = read_settings(given, data.schema, n_responses, len(units), n_units)
    warn_of_missing_codes(data.response_names, data.exact_responses, settings.point_masses)
    sample = training_sample(data, units, settings)
    # The θ scheme has a growing kernel of its own.
    compile_ahead([PREDICTING] if settings.asked.split_on_theta else [GROWING, PREDICTING], runner)

    problem = Problem(X, data, sample, is_copy, settings, CENTRE_LEARNERS, fit_density)
    with runner.keeping_threads():
        solutions = (kind(problem, runner) for kind in RESPONSE_KINDS)
        model, supports, limits = next(filter(None, solutions))
    _warn_if_unsplit(model)

    idle = ~data.used
    return Fitted(
        schema=data.schema,
        supports=supports,
        box=settings.box,
        model=model,
        response=data.response[data.used],
        response_levels=data.response_levels,
        used=data.used,
        idle=Query(data.covariates[idle], limits[idle], np.full(int(idle.sum()), -1)),
        library=library_of(X),
        n_copies=int(is_copy.sum()),
        adjusts=not is_published(given),
    )


def fit_density(sample: Sample, scales: Scales, asked: UserSettings, runner: Runner) -> ForestModel:
    """Map each response to [0, 1], grow the forest, and fit the series, tuning what is "auto"."""
    pilots = [_choose_map(sample, candidates, asked, runner) for candidates in scales]
    mapped = [pilot.mapped[0] for pilot in pilots]
    pilot = pilots[0] if len(pilots) == 1 else Pilot(sample, mapped, asked, runner)

    leaf = asked.min_leaf or pilot.best_leaf()
    degree = asked.degree or highest_degree(len(mapped))
    plan = asked.plan(sample.covariates.shape, len(mapped), degree, leaf, pilot.is_centred)
    model = ForestModel.grow(sample, mapped, plan, runner)

    if asked.degree is None or asked.penalty is None:
        degree, penalty = choose_series(model, pilot)
        model = replace(model, plan=replace(plan, degree=degree, penalty=penalty))
    return with_calibrated_far_values(model)


def fit_without_covariates(model: Fit, runner: Runner) -> Fit:
    """A model of the same responses that ignores the covariates, tuned in the same way."""

    def fit_marginal(sample: Sample, scales: Scales) -> ForestModel:
        asked = UserSettings(
            degree=None,
            penalty=None,
            min_leaf=len(sample),
            mean_features=1.0,
            n_trees=64,
            center=False,
            split_on_theta=False,
            n_drawn=max(sample.n_units // 2, 2),
            min_fraction=0.0,
            deletion=(0, 0),
            seed=model.plan.seed,
        )
        return fit_density(sample, scales, asked, runner)

    return model.without_covariates(fit_marginal)


def _choose_map(
    sample: Sample, scales: Sequence[Any], asked: UserSettings, runner: Runner
) -> Pilot:
    """The pilot forest of the simplest map that is within noise of the best."""
    is_mapped = isinstance(scales[0], maps.MappedResponse)
    candidates = scales if is_mapped else _candidate_maps(sample, scales, asked, runner)
    pilots = [Pilot(sample, [mapped], asked, runner) for mapped in candidates]
    if len(pilots) == 1:
        return pilots[0]
    pilots = contenders(pilots)
    with runner.bar("Choosing the map", len(pilots)) as advance:
        for pilot in pilots:
            pilot.first_scores()
            advance()
    last = pilots[-1].mapped[0]
    if last.response_map.scale and pilots[-1].lead_on_map(pilots) > SHAPE_GAIN:
        blended = maps.with_mixture(sample, last, asked.seed, runner)
        pilots += [Pilot(sample, [blended], asked, runner)] if blended else []
    return simplest_map(pilots)


def _candidate_maps(
    sample: Sample, scales: Sequence[maps.WorkingResponse], asked: UserSettings, runner: Runner
) -> Iterator[maps.MappedResponse]:
    """Simplest first. Only the last scale, the likeliest, is centred."""
    center = asked.center
    for response in scales if center is not True else ():
        # Declared bounds without a centre are the paper's map, and stay linear.
        may_curve = center is None or np.isinf(response.limits).any()
        spread = robust_spread(even_quantiles(response.values, sample.weights))
        if not may_curve or np.ptp(response.values) <= _LONGEST_LINEAR_RANGE * spread:
            yield maps.uncentred(sample, response, curved=False)
        if may_curve:
            yield maps.uncentred(sample, response, curved=True)
    if center or (center is None and sample.n_units >= _LEAST_UNITS_TO_CENTRE):
        yield from maps.centred(sample, scales[-1], CENTRE_LEARNERS, asked.seed, runner)


def _warn_if_unsplit(model: Fit) -> None:
    plan, density = model.plan, model.continuous
    is_unsplit = len(density.forest.trees.feature) == plan.n_trees
    if is_unsplit and not density.is_centred and not len(model.point_masses):
        warn(
            "No tree could split, so every row gets the same, marginal density. Give more rows or "
            f"covariates that vary, or lower min_samples_leaf ({plan.min_leaf}) or "
            f"min_split_fraction ({plan.min_fraction:g})."
        )
