"""A predicted density, which only pickles hold: its model and rows, to be predicted again."""

from __future__ import annotations

from dataclasses import replace

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.pickling import State
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.replicates import Replicates
from pygrfdens.laws.average import AverageLaw
from pygrfdens.laws.base import Law
from pygrfdens.models.sample import Incomplete
from pygrfdens.storage.kinds import FLAGS, INTEGERS, REALS, OneOf, Record, Stored
from pygrfdens.storage.parts import model, sample
from pygrfdens.storage.parts.fitted import ANY_MODEL, model_from_version_2

_ROWS = OneOf(
    complete=sample.QUERY,
    incomplete=Record(
        Incomplete,
        covariates=REALS,
        limits=REALS,
        rows=INTEGERS,
        doubt=("unknown_share", REALS),
        unseen=FLAGS,
        adjustments=sample.ADJUSTMENTS,
    ),
)


def write(attributes: State) -> Stored:
    runner, population = attributes["_runner"], attributes["_population"]
    return {
        "model": ANY_MODEL.write(attributes["_replicates"].model),
        "observed": REALS.write(attributes["_replicates"].responses),
        "rows": _ROWS.write(attributes["_query"]),
        "responses": list(attributes["_names"]),
        "covariates": list(attributes["_covariates"]),
        "axis": attributes["_axis"],
        "n_jobs": runner.n_jobs,
        "progress": runner.progress,
        "population": None if population is None else _write_population(population),
    }


def read(stored: Stored) -> State:
    fit, query = ANY_MODEL.read(stored["model"]), _ROWS.read(stored["rows"])
    replicates = Replicates(
        fit, None if stored["observed"] is None else REALS.read(stored["observed"])
    )
    runner, population = Runner(stored["n_jobs"], stored["progress"]), None
    densities: Law
    if stored["population"] is None:
        densities = fit.predict(query, replace(runner, local=True)).law
        if stored["axis"] is not None:
            densities = densities.marginal(stored["axis"])
    else:
        population = _read_population(stored["population"], replicates, runner)
        densities = replace(population.mixture, copies=len(query))
    return {
        "_replicates": replicates,
        "_query": query,
        "_law": densities,
        "_names": tuple(stored["responses"]),
        "_covariates": tuple(stored["covariates"]),
        "_runner": runner,
        "_axis": stored["axis"],
        "_population": population,
    }


def from_version_1(stored: Stored) -> None:
    model.from_version_1(stored["model"])
    rows = stored.pop("query")
    stored.update(
        stored.pop("runner"),
        rows=rows | {"kind": "complete"},
        responses=stored.pop("names"),
        covariates=[f"x{column}" for column in range(rows["covariates"].shape[1])],
        axis=stored.pop("margin"),
        population=None,
    )


def from_version_2(stored: Stored) -> None:
    model_from_version_2(stored["model"])
    stored["observed"] = None
    sample.query_from_version_2(stored["rows"])
    if stored["population"]:
        sample.query_from_version_2(stored["population"]["rows"])


def _write_population(population: Population) -> Stored:
    weights = REALS.write(population.mixture.weights)
    return {"rows": _ROWS.write(population.query), "weights": weights, "axis": population.axis}


def _read_population(stored: Stored, replicates: Replicates, runner: Runner) -> Population:
    query, threads = _ROWS.read(stored["rows"]), replace(runner, local=True)
    laws = replicates.model.predict(query, threads).law.marginal(stored["axis"] or 0)
    mixture = AverageLaw(laws, REALS.read(stored["weights"]), threads)
    return Population(replicates, query, mixture, stored["axis"], runner)
