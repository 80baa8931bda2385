"""What a fitted model says about itself: out-of-bag scores, importance and a summary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.language import named
from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.data.censored import Observations
from pygrfdens.laws.base import Law
from pygrfdens.models.base import Fit, warn_if_no_leaf
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.likelihood import log_likelihood
from pygrfdens.models.sample import Query
from pygrfdens.models.stages import peeled
from pygrfdens.recipe import fit_without_covariates
from pygrfdens.responses.envelope import Envelope
from pygrfdens.responses.support import Bound

# Rows scored for each covariate. A small table is shuffled several times to come near that.
_IMPORTANCE_ROWS = 4000
_MAX_SHUFFLES = 5
# Nats: a few shuffled rows far in a tail would otherwise decide the whole mean.
_MAX_LOSS = 10.0


def oob_score(fitted: Fitted, runner: Runner) -> float:
    rows = np.flatnonzero(fitted.model.sample.inside)
    found = fitted.model.predict(fitted.model.query(rows), runner)
    found.warn()
    return _score(fitted, found.law)


def _score(fitted: Fitted, densities: Law) -> float:
    sample = fitted.model.sample
    rows = np.flatnonzero(sample.inside)
    observed = fitted.observations[rows]
    scores = [log_likelihood(densities[part], observed[part]) for part in chunks(len(rows), 10_000)]
    return float(np.average(np.concatenate(scores), weights=sample.weights[rows]))


def marginal_score(fitted: Fitted, runner: Runner) -> float:
    """The out-of-bag score of a density that ignores the covariates."""
    return _oob_score_of(fit_without_covariates(fitted.model, runner), fitted, runner)


def scores_without(fitted: Fitted, runner: Runner) -> dict[str, float]:
    """For each stage, from the last: the out-of-bag score without it and the later ones."""
    stages = peeled(fitted.model, runner.quiet)
    return {name: _oob_score_of(model, fitted, runner) for name, model in stages}


def _oob_score_of(model: Fit, fitted: Fitted, runner: Runner) -> float:
    query = model.query(np.flatnonzero(model.sample.inside))
    return _score(fitted, model.predict(query, runner).law)


def importances(fitted: Fitted, runner: Runner) -> Floats:
    """Each covariate's share of the out-of-bag log density that is lost by shuffling it."""
    model = fitted.model
    draw = generator(model.plan.seed, Stream.PERMUTATIONS)
    rows = model.sample.scored_rows(_IMPORTANCE_ROWS // len(fitted.supports) ** 2, draw)
    n_shuffles = min(-(-_IMPORTANCE_ROWS // len(rows)), _MAX_SHUFFLES)
    donors = np.concatenate([draw.permutation(rows) for _ in range(n_shuffles)])
    rows = np.tile(rows, n_shuffles)
    # Shuffling moves the gaps too, so none is integrated out.
    job = (fitted, Query(model.sample.covariates[rows], model.limits[rows], rows), donors)
    columns = [None, *range(len(fitted.schema.names))]
    results = runner.map(_shuffled_scores, job, columns, "Shuffling covariates")
    (intact, n_no_leaf), *shuffled = results
    warn_if_no_leaf(n_no_leaf // n_shuffles, len(rows) // n_shuffles)
    losses = np.clip([intact - scores for scores, _ in shuffled], -_MAX_LOSS, _MAX_LOSS)
    losses = np.maximum(np.average(losses, axis=1, weights=model.sample.weights[rows]), 0)
    return losses / (losses.sum() or 1.0)


def _shuffled_scores(job: tuple[Fitted, Query, Ints], column: int | None) -> tuple[Floats, int]:
    fitted, query, donors = job
    covariates = query.covariates.copy()
    if column is not None:
        covariates[:, column] = fitted.model.sample.covariates[donors, column]
    found = fitted.model.predict(replace(query, covariates=covariates), SERIAL)
    return log_likelihood(found.law, fitted.observations[query.rows]), int(found.no_leaf.sum())


def headline(fitted: Fitted) -> str:
    plan = fitted.model.plan
    return (
        f"fitted to {len(fitted.used):,} rows: n_basis={plan.degree}, "
        f"min_samples_leaf={plan.min_leaf}, penalty={plan.penalty:g}"
    )


def summary(fitted: Fitted, score: float, marginal: float, without: dict[str, float]) -> str:
    model, plan, sample = fitted.model, fitted.model.plan, fitted.model.sample
    names, n_rows = fitted.schema.names, len(fitted.used)
    data = f"{n_rows:,} rows"
    data += f" in {sample.n_units:,} clusters" if sample.n_units < len(sample) else ""
    data += "" if sample.inside.all() else f" ({sample.inside.sum():,} inside parent_node)"
    data += ", weighted" if np.ptp(sample.weights) or n_rows > len(sample) else ""
    data += f", {len(names)} covariate(s) ({np.count_nonzero(fitted.schema.n_levels)} categorical)"
    lines = [("data", data)]
    if fitted.n_copies:
        lines.append(("copies", f"{fitted.n_copies:,} rows repeat another, and share its cluster"))
    for support, response_map in zip(fitted.supports, model.continuous.response_maps, strict=True):
        floor = "0" if support.logged else "-inf"
        steps = [
            f"support ({_bound(support.lower, floor)}, {_bound(support.upper, 'inf')})",
            *["log scale"] * response_map.logged,
            *["centred", "scaled"][: response_map.n_features],
            f"{response_map.shape} map",
        ]
        if model.censoring:
            steps = [*["log scale"] * model.is_logged[0], "monotone spline", *steps[1:]]
        lines.append((f"response {support.name}", ", ".join(steps)))
        if response_map.centre:
            lines.append((f"centre of {support.name}", response_map.centre.description))
    if model.censoring:
        lines.append(("censoring", _censoring(model.censoring)))
    if len(model.point_masses):
        lines.append(("point masses", _point_masses(fitted)))
    scheme = "theta" if plan.split_on_theta else "mu"
    errors = "Algorithm 2" if plan.n_deleted_sets else "jackknife over groups of trees"
    lines += [
        (
            "forest",
            f"n_estimators={plan.n_trees}, min_samples_leaf={plan.min_leaf}, split={scheme}",
        ),
        ("series", f"n_basis={plan.degree}, penalty={plan.penalty:g}"),
        ("standard errors", "half-sample refits" if model.needs_refits else errors),
        ("out-of-bag log density", f"{score:.3f}"),
        ("marginal log density", f"{marginal:.3f} (covariates gain {score - marginal:.3f} nats)"),
        ("gain of each stage", _gains(fitted.model, score, marginal, without)),
    ]
    width = max(len(label) for label, _ in lines)
    return "\n".join(["Density forest", *(f"  {label:{width}}  {text}" for label, text in lines)])


def _gains(model: Fit, score: float, marginal: float, without: dict[str, float]) -> str:
    """In the order of fitting. They add up to the covariates' gain."""
    scores = dict(without)
    if model.censoring and model.continuous.is_centred:
        scores["centre and scale"] = marginal
    elif len(model.point_masses) and not model.censoring:
        scores["point masses"] = marginal
    # What is left is the difference between two marginal fits, which the first stage takes.
    befores = [*list(scores.values())[:-1], marginal]
    gains = zip(scores, [score, *befores], befores, strict=False)
    return ", ".join(reversed([f"{name} {after - before:+.3f}" for name, after, before in gains]))


def _censoring(observed: Observations) -> str:
    no_lower, no_upper = np.isinf(observed.lower[:, 0]), np.isinf(observed.upper[:, 0])
    kinds = {
        "exact": observed.is_exact,
        "right-censored": no_upper,
        "left-censored": no_lower,
        "in intervals": ~(observed.is_exact | no_lower | no_upper),
        "entered late": np.isfinite(observed.entry),
    }
    return ", ".join(f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any())


def _point_masses(fitted: Fitted) -> str:
    values, weights = fitted.model.point_masses, fitted.model.sample.weights
    seen = fitted.observations
    observed = np.where(seen.is_exact, seen.lower[:, 0], np.nan)
    is_lone_floor = len(values) == 1 and not seen.is_complete
    if np.isin(observed[seen.is_exact], values).all() and not is_lone_floor:
        return f"all of y, which is discrete: {len(values)} values seen"
    shares = (np.average(observed == value, weights=weights) for value in values)
    return ", ".join(
        f"{v:g} ({share:.1%} of rows)" for v, share in zip(values, shares, strict=True)
    )


def _bound(bound: Bound, open_end: str) -> str:
    if bound is None:
        return open_end
    if isinstance(bound, float):
        return f"{bound:g}"
    return "fitted boundary" if isinstance(bound, Envelope) else f"function of {named('X')}"
