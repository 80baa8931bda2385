"""The scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import RegressorTags, Tags, TransformerTags

from pygrfdens import recipe, storage
from pygrfdens._runtime.arguments import response_axis
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.data import materialise, read_weights
from pygrfdens.inference.replicates import Replicates
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.sample import Query
from pygrfdens.models.settings import read_runner
from pygrfdens.models.weights import forest_weights
from pygrfdens.predictions import diagnostics
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.effects.estimation import Study
from pygrfdens.predictions.effects.result import Effects
from pygrfdens.predictions.explanations.result import Explanation, explain
from pygrfdens.predictions.explanations.shapley import require_mixable
from pygrfdens.predictions.joint import JointDensity
from pygrfdens.predictions.plots import plotting
from pygrfdens.predictions.profiles import profile
from pygrfdens.storage import pickles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER: dict[str, Any] = {
    "n_basis": 8,
    "n_estimators": 2240,
    "max_samples": 0.2,
    "min_samples_leaf": 10,
    "min_split_fraction": 0.05,
    "mean_features": 5,
    "split": "theta",
    "support": (0, 1),
    "transform": None,
    "center": False,
    "penalty": 0,
    "point_masses": None,
}
_NEVER_PICKLED = ("_replicates", "_computed")
_COMPUTED_ON_USE = ("oob_score_", "feature_importances_")


class DensityForest(BaseEstimator):
    """Conditional densities f(y | x) by a generalized random forest, with standard errors.

    Cross-fitted regressions predict the location and spread of y. An honest forest estimates the
    Legendre moments of what is left, and an exponential series turns them into a density (Zincenko,
    arXiv:2309.13251). Settings left at "auto" are chosen by out-of-bag log density, around those
    that you fix. `DensityForest.paper()` is the estimator as published.

    In shapes, m counts the new rows, n the training rows and p the responses.

    Parameters
    ----------
    n_basis : int or "auto"
        Legendre terms J, at most 30. With 2 or 3 responses, the total degree: at most 10 or 8.
    n_estimators : int or "auto"
        Trees N, at most 100,000. "auto" gives 100 to 2,000: most for small leaves or no centre.
    max_samples : int or float
        Rows per tree, s, as a count or a fraction. Half choose the splits, half fill the leaves.
        With clusters, that share of the clusters is drawn.
    min_samples_leaf : int or "auto"
        Least number of split-choosing rows in a child, k.
    min_split_fraction : float
        Least share of the parent's rows in a child, α.
    mean_features : float or "auto"
        Mean of the Poisson number of covariates tried at a split. "auto" is min(d, 20 + √d).
    split : "mu" or "theta"
        Whether splits seek differences in the moments or in the series' coefficients.
    parent_node : dict, (d, 2) array, pair or None
        The box of covariates that trees start from, as in {"age": (20, 60)}. New rows must lie
        in it.
    support : "auto" or (lower, upper)
        Bounds of y, in its units. Each is a number, None for no bound, a function of X, "min" or
        "max", or a `QuadraticBoundary`. "auto" leaves both ends open. With several responses, also
        a list of pairs.
    transform : "auto", "log" or None
        Whether to fit on the log scale. Answers stay in units of y. With several responses, also a
        list.
    center : "auto", True or False
        Whether to subtract a cross-fitted conditional mean (and divide by a scale, if it helps).
    penalty : float or "auto"
        λ in the roughness penalty λ Σ j² (θⱼ − θ₀ⱼ)² / 2, where θ₀ fits all rows together.
    point_masses : "auto", "all", list of numbers or None
        Values of y that get a probability of their own, such as zeros or a cap. "auto" finds them
        when the rest of y is continuous, "all" treats y as discrete, and None smooths over ties.
        A Boolean, two-valued or ordered y is discrete under "auto" too.
    jackknife : "groups" or "paper"
        "paper" is Algorithm 2 as published, whose errors are many times too large.
    n_deleted, n_deleted_sets : int or None
        D and N_σ of jackknife="paper"; by default n / 20 and N / 4.
    n_jobs : int or None
        Threads, which results do not depend on. -1 is all cores. So is None, unless OMP_NUM_THREADS
        or an enclosing joblib pool leaves fewer.
    random_state : int, NumPy generator or None
        The seed of every random draw.
    progress : "auto", True or False
        Whether work that takes over two seconds shows a bar; "auto" in terminals and notebooks.

    Attributes
    ----------
    n_basis_, n_estimators_, min_samples_leaf_, mean_features_, penalty_ : number
        The settings in force.
    transform_, center_ : str, None or bool
        Those in force; tuples for several responses.
    point_masses_ : array
        The values in force, ascending. For a discrete y, those seen in training.
    n_features_in_, feature_names_in_ : int, array
        The number of covariates and, if X had them, their names.
    """

    def __init__(
        self,
        *,
        n_basis: int | str = "auto",
        n_estimators: int | str = "auto",
        max_samples: float = 0.5,
        min_samples_leaf: int | str = "auto",
        min_split_fraction: float = 0.05,
        mean_features: float | str = "auto",
        split: str = "mu",
        parent_node: Any = None,
        support: Any = "auto",
        transform: Any = "auto",
        center: bool | str = "auto",
        penalty: float | str = "auto",
        point_masses: Any = "auto",
        jackknife: str = "groups",
        n_deleted: int | None = None,
        n_deleted_sets: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
    ) -> None:
        self.n_basis = n_basis
        self.n_estimators = n_estimators
        self.max_samples = max_samples
        self.min_samples_leaf = min_samples_leaf
        self.min_split_fraction = min_split_fraction
        self.mean_features = mean_features
        self.split = split
        self.parent_node = parent_node
        self.support = support
        self.transform = transform
        self.center = center
        self.penalty = penalty
        self.point_masses = point_masses
        self.jackknife = jackknife
        self.n_deleted = n_deleted
        self.n_deleted_sets = n_deleted_sets
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published estimator, for y in [0, 1], with any settings overridden.

        It has `n_basis=8`, `n_estimators=2240`, `max_samples=0.2`, `min_samples_leaf=10`,
        `mean_features=5`, `split="theta"` and `support=(0, 1)`, and no transform, centre, penalty
        or point masses.
        """
        return cls(**_PAPER | overrides)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, clusters: Any = None) -> Self:
        """Fit to a frame or array X. A failed or interrupted fit keeps the earlier model.

        `y`, `sample_weight` and `clusters` are each a vector or the name of a column of X, which
        is then no covariate. `y` may also be 2 or 3 columns or names, or a `Censored`. Rows of one
        cluster may be dependent.
        """
        settings = self.get_params(deep=False)
        return self._adopt(recipe.fit(settings, X, y, sample_weight, clusters, self._runner))

    def predict_density(self, X: Any) -> ConditionalDensity | JointDensity:
        """A `ConditionalDensity` for the rows of X or, for several responses, a `JointDensity`."""
        state = self._state
        return self._densities(state, state.query(X))

    def predict(self, X: Any) -> Floats:
        """The conditional mean: shape (m,), or (m, p) for several responses."""
        return self.predict_density(X).mean()

    def score_samples(self, X: Any, y: Any = None) -> Floats:
        """Each row's log density at its y or, on a point mass, log probability: shape (m,)."""
        state = self._state
        if y is None:
            raise TypeError(
                "score_samples needs y, which a Pipeline does not pass on. With one, call "
                "pipeline[-1].score_samples(pipeline[:-1].transform(X), y)."
            )
        X = materialise(X, state.schema.names)
        query = state.query(X)
        observed = state.observed(X, y, len(query))
        return self._densities(state, query)._log_score(observed)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log density; higher is better."""
        X = materialise(X, self._state.schema.names)
        scores = self.score_samples(X, y)
        if not len(scores):
            raise ValueError("X has no rows, so there is no mean to take.")
        weights = read_weights(X, sample_weight, len(scores))
        weights = np.ones(len(scores)) if weights is None else weights
        return float(np.average(scores[weights > 0], weights=weights[weights > 0]))

    def effect(
        self,
        covariate: str | int,
        of: Any = "mean",
        grid: Any = None,
        *,
        between: Any = None,
        among: Any = None,
        by: Any = None,
        X: Any = None,
        level: float = 0.95,
        uniform: bool = False,
    ) -> Effects:
        """How a quantity of y over a population moves with one covariate, doubly robustly.

        Two values give the second minus the first, more levels give each against the first, and
        any other number gives the average slope. `between=(a, b)` gives b minus a. `of` and `grid`
        are as in `ConditionalDensity.confidence_band`; quantiles default to the deciles.

        The population is the training rows with their weights, taken as a sample; or the rows of
        `X`, held fixed. `among` is "treated", "untreated" or a mask of those rows. `by` names a
        column or labels each row, for one effect in each group. It is a causal effect only if the
        covariates hold all that moves both y and this one.
        """
        return self._study(covariate, of, grid, level, uniform).effect(between, among, by, X)

    def decompose_gap(
        self,
        covariate: str | int,
        of: Any = "mean",
        grid: Any = None,
        *,
        between: Any = None,
        level: float = 0.95,
        uniform: bool = False,
    ) -> Effects:
        """The gap between two groups, second minus first, as total, composition and structure.

        Composition is what the groups' other covariates explain, under the first group's law of y
        given them. Structure is the rest. The arguments are as in `effect`.
        """
        return self._study(covariate, of, grid, level, uniform).decompose_gap(between)

    def explain(
        self,
        X: Any,
        of: Any = "mean",
        grid: Any = None,
        *,
        response: Any = None,
        n_background: int | str = "auto",
    ) -> Explanation:
        """Each covariate's Shapley contribution to a quantity of each row's law.

        A row's contributions add up to its prediction less the baseline, which is the mean
        prediction of `n_background` training rows that stand for them all. More are slower and
        more precise; "auto" takes from 256 for one row of X down to 8 for many. `of` and `grid` are
        as in `ConditionalDensity.std_error`, and `response` chooses one of several.
        """
        state, axis = self._state, self._axis(response)
        require_mixable(state)
        X = materialise(X, state.schema.names)
        densities = self._marginal(state, state.query(X), axis)
        return explain(state, X, densities, axis, of, grid, n_background)

    def forest_weights(self, X: Any) -> sparse.csr_array:
        """Each training row's weight ωᵢ(x) for each row of X: sparse (m, n), rows summing to 1."""
        state = self._state
        weights = forest_weights(state.model.on_all_rows, state.query(X), self._runner)
        entries = (weights.data, np.flatnonzero(state.used)[weights.indices], weights.indptr)
        return sparse.csr_array(entries, (weights.shape[0], len(state.used)))

    def oob_density(self) -> ConditionalDensity | JointDensity:
        """The training rows' densities, each from the trees and centre that never saw it."""
        state = self._state
        return self._densities(state, state.training_query())

    @property
    def oob_score_(self) -> float:
        """The mean out-of-bag log density, computed on first use."""
        return self._once(diagnostics.oob_score)

    @property
    def feature_importances_(self) -> Floats:
        """Shares of the out-of-bag log density lost by shuffling each covariate.

        They are computed on first use, and are all 0 if nothing is lost.
        """
        return self._once(diagnostics.importances).copy()

    def summary(self) -> str:
        """The data, the chosen settings, the out-of-bag score, and what each stage gained."""
        score, marginal = self.oob_score_, self._once(diagnostics.marginal_score)
        return diagnostics.summary(
            self._state, score, marginal, self._once(diagnostics.scores_without)
        )

    def plot_along(
        self, covariate: str | int, at: Any = None, response: Any = None, ax: Axes | None = None
    ) -> Axes:
        """A heat map of f(y | x) along one covariate, with the others typical or as in `at`."""
        state = self._state
        axis, (values, query) = self._axis(response), profile(state, covariate, at)
        densities = self._marginal(state, query, axis)
        quantiles, name = densities._seen_quantiles([0.1, 0.5, 0.9]), state.response_names[axis]
        column = state.schema.columns[state.schema.position(covariate)]
        along = plotting.covariate_axis(values, column)
        return plotting.heat_map(along, densities._heat(), quantiles, name, ax)

    def plot_calibration(self, response: Any = None, ax: Axes | None = None) -> Axes:
        """A histogram of the out-of-bag cdf at each observed y, which is flat if all is well.

        On a point mass, a uniform draw from the cdf's jump stands for it.
        """
        state, axis = self._state, self._axis(response)
        sample, name = state.model.sample, state.response_names[axis]
        rows = np.flatnonzero(sample.inside)
        densities = self._marginal(state, state.model.query(rows), axis)
        levels = densities._randomised_cdf(state.observations[rows].axis(axis))
        return plotting.calibration(levels, sample.weights[rows], sample.units[rows], name, ax)

    def plot_importance(self, ax: Axes | None = None) -> Axes:
        """Bars of the 25 largest `feature_importances_`."""
        return plotting.importance(self.feature_importances_, self._state.schema.names, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which `load` and R open. A failure keeps any earlier file."""
        storage.write(path, self.get_params(deep=False), self._state)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Lets `Pipeline.set_output` pass, which mistakes the `transform` setting for a method.

        The choice applies to transformers' output, and a forest has none.
        """
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return pickles.FOREST.pack({k: v for k, v in state.items() if k not in _NEVER_PICKLED})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A subclass's own __getstate__ may have left the model as it is.
        is_packed = not isinstance(state.get("_fitted"), Fitted)
        super().__setstate__(pickles.FOREST.unpack(state) if is_packed else state)
        if "_fitted" in vars(self):
            self._adopt(self._state)

    def __dir__(self) -> list[str]:
        # scikit-learn reads every listed attribute to show a model in a notebook, which would
        # start minutes of work on a large table.
        return [name for name in object.__dir__(self) if name not in _COMPUTED_ON_USE]

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        text = super().__repr__(N_CHAR_MAX)
        is_fitted = self.__sklearn_is_fitted__()
        return f"{text}  # {diagnostics.headline(self._state)}" if is_fitted else text

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        # `score` is a log density, which the checks would hold to a threshold for R².
        tags.regressor_tags = RegressorTags(poor_score=True)
        # The checks mistake the `transform` setting for a method, and refuse to start without this.
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    @property
    def _state(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This DensityForest is not fitted yet. Call fit(X, y) first.")
        return vars(self)["_fitted"]

    @property
    def _runner(self) -> Runner:
        return read_runner(self.n_jobs, self.progress)

    def _adopt(self, state: Fitted) -> Self:
        plan, response_maps = state.model.plan, state.model.continuous.response_maps
        transforms = tuple("log" if logged else None for logged in state.model.is_logged)
        centred = tuple(bool(response_map.centre) for response_map in response_maps)
        attributes = {name: v for name, v in vars(self).items() if name != "feature_names_in_"}
        attributes.update(
            _fitted=state,
            _replicates=Replicates(state.model, state.response),
            _computed={},
            n_basis_=plan.degree,
            n_estimators_=plan.n_trees,
            min_samples_leaf_=plan.min_leaf,
            mean_features_=plan.mean_features,
            penalty_=plan.penalty,
            transform_=transforms if len(response_maps) > 1 else transforms[0],
            center_=centred if len(response_maps) > 1 else centred[0],
            point_masses_=state.model.point_masses.copy(),
            n_features_in_=len(state.schema.names),
        )
        if state.schema.named:
            attributes["feature_names_in_"] = np.array(state.schema.names, dtype=object)
        # One assignment, so that neither Ctrl-C nor another thread sees half of a model.
        self.__dict__ = attributes
        return self

    def _once(self, diagnostic: Callable[[Fitted, Runner], Any]) -> Any:
        # Read first, so that a refit in another thread cannot be handed the old model's figure.
        computed, name = vars(self).get("_computed", {}), diagnostic.__name__
        if name not in computed:
            computed[name] = diagnostic(self._state, self._runner)
        return computed[name]

    def _densities(self, state: Fitted, query: Query) -> ConditionalDensity | JointDensity:
        """`state` is the one that made `query`, even if another thread has refitted since."""
        runner = self._runner
        kind = ConditionalDensity if len(state.supports) == 1 else JointDensity
        found = state.model.predict(query, runner)
        found.warn()
        replicates = self._replicates_of(state)
        return kind(replicates, query, found.law, state.response_names, state.schema.names, runner)

    def _replicates_of(self, state: Fitted) -> Replicates:
        replicates = vars(self)["_replicates"]
        return (
            replicates
            if replicates.model is state.model
            else Replicates(state.model, state.response)
        )

    def _study(self, *asked: Any) -> Study:
        state = self._state
        predict, kept = partial(self._densities, state), vars(self)["_computed"]
        return Study(state, predict, self._replicates_of(state), self._runner, kept, *asked)

    def _marginal(self, state: Fitted, query: Query, axis: int) -> ConditionalDensity:
        densities = self._densities(state, query)
        return densities.marginal(axis) if isinstance(densities, JointDensity) else densities

    def _axis(self, response: Any) -> int:
        names = self._state.response_names
        return 0 if response is None and len(names) == 1 else response_axis(response, names)


def load(path: str | os.PathLike[str]) -> DensityForest:
    """Open a model written by `DensityForest.save` or by R's `save_forest`."""
    settings, state = storage.read(path, DensityForest().get_params())
    return DensityForest(**settings)._adopt(state)
