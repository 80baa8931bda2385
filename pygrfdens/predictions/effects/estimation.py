"""`effect` and `decompose_gap`: differences between one-step estimates of populations' laws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pygrfdens._runtime.language import literal, named, spelled
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data import materialise
from pygrfdens.inference.bands import Band
from pygrfdens.inference.populations.differences import Difference, estimate_jointly, laws_of
from pygrfdens.inference.populations.targets import count_units, has_levels
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term
from pygrfdens.laws.average import thin
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.sample import Query
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.effects import checks
from pygrfdens.predictions.effects.arguments import (
    Groups,
    label_of,
    read_among,
    read_groups,
    read_values,
)
from pygrfdens.predictions.effects.counterfactuals import Counterfactuals
from pygrfdens.predictions.effects.result import Effects
from pygrfdens.predictions.grids import read_terms
from pygrfdens.predictions.prediction import Prediction, require_size

_DECILES = np.arange(1, 10) / 10
# Enough rows to place a default grid.
_GRID_ROWS = 200
# A hazard's default grid ends here, since it divides by this share.
_LEAST_AT_RISK = 0.05
_SECONDS_A_DAY = 86_400


class Curve(NamedTuple):
    term: str
    group: int
    difference: Difference


@dataclass(frozen=True)
class Study:
    """A fit, and what is asked of it."""

    fitted: Fitted
    predict: Callable[[Query], Prediction]
    replicates: Replicates
    runner: Runner
    kept: dict[str, Any]  # what the model has computed on use
    covariate: str | int
    of: Any
    grid: Any
    level: float
    uniform: bool

    def effect(self, between: Any, among: Any, by: Any, X: Any) -> Effects:
        schema = self.fitted.schema
        X = None if X is None else materialise(X, schema.names)
        worlds, values = self._start(between, X)
        if not len(worlds.query):
            raise ValueError(f"{spelled('X', '`newdata`')} has no rows to average over.")
        chosen = read_among(among, X, len(worlds.query), values is None)
        rows = (worlds.weights > 0) & (True if isinstance(chosen, str) else chosen)
        if values is None and (gaps := np.sum(rows & np.isnan(worlds.values))):
            warn(f"The slope is over the rows that have a value of {self._name!r}: {gaps} lack it.")
            rows = rows & ~np.isnan(worlds.values)
        _require_rows(rows, "among")
        groups = read_groups(by, X, schema, worlds.query.covariates, rows)
        if groups and groups.name == self._name and values is not None:
            raise ValueError(
                f"by names {self._name!r}, whose effect is asked for. Use among='treated' or "
                "among='untreated'."
            )
        term, whom = self._term(worlds), chosen if isinstance(chosen, str) else None
        curves = [
            curve
            for number in range(len(groups.members) if groups else 1)
            for curve in self._compare(worlds, values, rows, whom, groups, number)
        ]
        over = f"the {whom}" if whom else f"{rows.sum():,} rows"
        kind = "Average slope" if values is None else "Effect"
        title = f"{kind} of {self._name} on the {{}}, over {over}"
        return self._result(worlds, term, curves, groups, title, whom is None)

    def decompose_gap(self, between: Any) -> Effects:
        worlds, values = self._start(between, None)
        if values is None or len(values) != 2:
            raise ValueError(
                f"A gap lies between two groups, but {self._name!r} has more values. Name two in "
                "between, the reference first."
            )
        term, (first, second) = self._term(worlds), (self._having(worlds, v) for v in values)
        own, other = worlds.set_to(values[0], first), worlds.set_to(values[1], second)
        crossed = worlds.set_to(values[0], second)
        pairs = {
            "total": (own, other),
            "composition": (own, crossed),
            "structure": (crossed, other),
        }
        curves = [Curve(name, 0, Difference(*pair)) for name, pair in pairs.items()]
        title = f"Gap in the {{}}, {self._term_of(values[0], values[1])}"
        return self._result(worlds, term, curves, None, title, False)

    @property
    def _position(self) -> int:
        return self.fitted.schema.position(self.covariate)

    @property
    def _name(self) -> str:
        return self.fitted.schema.names[self._position]

    def _start(self, between: Any, X: Any) -> tuple[Counterfactuals, Floats | None]:
        fitted = self.fitted
        if len(fitted.response_names) > 1:
            raise ValueError(
                f"An effect is on one response, but this model has {list(fitted.response_names)}. "
                "Fit a model to that response alone."
            )
        Band.read(self.level, self.uniform, False, "auto")
        values = read_values(fitted.schema, fitted.model.sample, self._position, between)
        worlds = Counterfactuals(fitted, self.replicates, self._position, X, self.runner)
        if X is None:
            last = self.kept.get("counterfactuals", worlds)
            worlds = last if last.serves(fitted, self._position, self.runner) else worlds
            self.kept["counterfactuals"] = worlds
        return worlds, values

    def _term(self, worlds: Counterfactuals) -> Term:
        """The quantity and its grid. A default grid follows the rows' law as it is."""
        rows, shares = thin(worlds.weights, _GRID_ROWS)
        sample = self.predict(worlds.query[rows].as_new())
        assert isinstance(sample, ConditionalDensity)
        name, grid = self.of if isinstance(self.of, str) else "", self.grid
        if name == "pdf" and sample._law.is_discrete:
            raise ValueError(
                "A discrete response has no density to compare. Compare probabilities, with "
                + spelled("of='pmf'.", 'of = "probability".')
            )
        grid = _DECILES if name == "quantile" and grid is None else grid
        (term,) = read_terms([sample.average(shares)], grid, self.of)
        if not (term.grid.size and np.isfinite(term.grid).all()):
            raise ValueError(f"{named('grid')} must hold one or more finite values.")
        if not term.functional.is_users:
            sample._warn_if_hidden(term.functional.grid, term.grid, is_thinned=True)
        return term

    def _term_of(self, first: float, second: float) -> str:
        column = self.fitted.schema.columns[self._position]
        return f"{column.name}: {label_of(column, second)} - {label_of(column, first)}"

    def _having(self, worlds: Counterfactuals, value: float, rows: Flags | bool = True) -> Flags:
        found = (worlds.values == value) & (worlds.weights > 0) & rows
        label = label_of(self.fitted.schema.columns[self._position], value)
        _require_rows(found, f"{self._name!r} = {label}")
        return found

    def _compare(
        self,
        worlds: Counterfactuals,
        values: Floats | None,
        rows: Flags,
        whom: str | None,
        groups: Groups | None,
        number: int,
    ) -> Iterator[Curve]:
        group = groups.members[number] if groups else None
        rows = rows if group is None else group
        self._require_units(worlds, values, groups, number)
        if values is None:
            down, up, distance = worlds.shifted(rows, group)
            is_time = self.fitted.schema.columns[self._position].kind != "number"
            term = self._name + (", per day" if is_time else "")
            yield Curve(
                term, number, Difference(down, up, (_SECONDS_A_DAY if is_time else 1) / distance)
            )
            return
        reference = None
        for value in values[1:]:
            among = rows
            if whom:
                among = self._having(worlds, value if whom == "treated" else values[0], rows)
            if reference is None or whom == "treated":
                reference = worlds.set_to(values[0], among, group)
            other = worlds.set_to(value, among, group)
            yield Curve(self._term_of(values[0], value), number, Difference(reference, other))

    def _require_units(
        self, worlds: Counterfactuals, values: Floats | None, groups: Groups | None, number: int
    ) -> None:
        """A level's error cannot be told from one unit, nor a group's from other groups."""
        sample, column = self.fitted.model.sample, self.fitted.schema.columns[self._position]
        rows, where = sample.inside, ""
        if groups and worlds.origins.rows.max() >= 0:
            rows = worlds.origins.group(np.flatnonzero(groups.members[number]))
            where = f" where {groups.name!r} is {literal(groups.labels[number])}"
        seen = sample.covariates[:, self._position]
        cure = "Leave that group out with among, or merge it." if where else "Give more data."
        if values is None and len(np.unique(seen[rows])) < 2:
            raise ValueError(f"{column.name!r} does not vary{where}, so it has no slope. {cure}")
        for value in values if values is not None and has_levels(sample, self._position) else ():
            if count_units(sample, rows & (seen == value)) < 2:
                raise ValueError(
                    f"Fewer than 2 training rows or clusters have {column.name!r} = "
                    f"{label_of(column, value)}{where}, too few for a standard error. "
                    + (cure if where else "Leave that value out with between.")
                )

    def _result(
        self,
        worlds: Counterfactuals,
        term: Term,
        curves: list[Curve],
        groups: Groups | None,
        title: str,
        may_narrow: bool,
    ) -> Effects:
        functional, differences = term.functional, [curve.difference for curve in curves]
        if self.grid is None and functional.name == "hazard":
            at_risk = np.min([one.law.sf(term.grid)[0] for one in laws_of(differences)], axis=0)
            term = replace(term, grid=term.grid[:, at_risk >= min(_LEAST_AT_RISK, at_risk.max())])
        count = len(curves) * term.grid.shape[1]
        require_size(count, max(count, worlds.training.n_groups), 4)
        joint = estimate_jointly(differences, term, partial(self.replicates.halves, self.runner))
        keys = pl.DataFrame({"term": [curve.term for curve in curves]})
        if groups:
            name = groups.name + "_group" * (groups.name in Effects.COLUMNS + checks.COLUMNS)
            keys = keys.with_columns(
                groups.labels.gather([one.group for one in curves]).alias(name)
            )
        found = checks.diagnose(differences, self._name, term, may_narrow)
        diagnostics = keys[np.repeat(np.arange(len(keys)), 2)].hstack(found)
        response = self.fitted.response_names[0]
        quantity = functional.label.replace("{y}", response)
        about = {
            "title": title.replace("{}", quantity),
            "quantity": quantity,
            "across": "level" if functional.grid == "level" else response,
            "is_curve": functional.grid != "masses",
            "level": float(self.level),
            "uniform": bool(self.uniform),
        }
        return Effects._of(
            keys, term.grid[0] if functional.grid else None, joint, diagnostics, about
        )


def _require_rows(rows: Flags, what: str) -> None:
    if not rows.any():
        raise ValueError(f"No row of positive weight is left by {what}, so there is no population.")
