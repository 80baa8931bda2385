"""The estimator among scikit-learn's tools."""

import copy
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import StackingRegressor
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import check_estimator, estimator_checks_generator

from pygrfdens import DensityForest
from pygrfdens.predictions import diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")

# Each check that fails, under its reason and the words that show that reason to be the cause.
CALLS_THE_SETTING = ("It calls the `transform` setting as a method.", "not callable|transform")
EXPECTED_FAILURES = {
    **dict.fromkeys(
        [
            "check_dict_unchanged",
            "check_dtype_object",
            "check_estimators_dtypes",
            "check_estimators_pickle",
            "check_f_contiguous_array_estimator",
            "check_fit_idempotent",
            "check_methods_sample_order_invariance",
            "check_methods_subset_invariance",
            "check_n_features_in_after_fitting",
            "check_transformer_data_not_an_array",
            "check_transformer_general",
            "check_transformers_unfitted",
        ],
        CALLS_THE_SETTING,
    ),
    **dict.fromkeys(
        [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")],
        (
            "Trees draw rows, so a repeated row has more chances than one row of weight 2. "
            "scikit-learn's own forests fail this too.",
            "not equivalent",
        ),
    ),
    "check_regressor_multioutput": ("It fits five responses, and three is the most.", "5 columns"),
    "check_fit2d_predict1d": ("One value for each covariate is taken as a row.", "Did not raise"),
}


class Disguised(DensityForest):
    """Hides the `transform` setting, and `score_samples`, which the checks call without y."""

    @property
    def transform(self):
        raise AttributeError

    @transform.setter
    def transform(self, value):
        vars(self)["transform"] = value

    @property
    def score_samples(self):
        raise AttributeError

    def score(self, X, y):
        return DensityForest.score_samples(self, X, y).mean()

    def get_params(self, deep=True):
        return {name: vars(self)[name] for name in DensityForest().get_params()}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_all_checks_pass_but_the_expected_failures(quick):
    reasons = {name: reason for name, (reason, _) in EXPECTED_FAILURES.items()}
    model = quick(n_estimators=10, min_samples_leaf=2)
    results = check_estimator(model, expected_failed_checks=reasons)
    failures = {r["check_name"]: str(r["exception"]) for r in results if r["status"] == "xfail"}
    assert set(failures) == set(EXPECTED_FAILURES)
    for name, message in failures.items():
        assert re.search(EXPECTED_FAILURES[name][1], message), name
    assert sum(result["status"] == "passed" for result in results) >= 40


def test_the_checks_that_stop_at_the_setting_pass_once_it_is_hidden(quick):
    model, ran = Disguised(**quick(n_estimators=10, min_samples_leaf=2).get_params()), set()
    for instance, check in estimator_checks_generator(model):
        name = getattr(check.func, "func", check.func).__name__
        if EXPECTED_FAILURES.get(name) is CALLS_THE_SETTING:
            check(instance)
            ran.add(name)
    assert len(ran) == 9  # the other three are for transformers alone


def test_a_stack_of_regressors_takes_the_forest(quick, line):
    X, y = line(200)
    stack = StackingRegressor([("forest", quick())], LinearRegression(), cv=2).fit(X, y)
    assert_allclose(stack.transform(X)[:, 0], quick().fit(X, y).predict(X))
    assert stack.score(X, y) > 0.7


def test_partial_dependence_is_that_of_the_mean(quick, line):
    X, y = line(100)
    model = quick().fit(X, y)
    found = partial_dependence(model, X, [0], grid_resolution=3)
    by_hand = [model.predict(X * [0, 1] + [x, 0]).mean() for x in found["grid_values"][0]]
    assert_allclose(found["average"][0], by_hand)


def test_a_clone_is_unfitted_and_fits_the_same(quick, line):
    X, y = line(80)
    model = quick(support=(None, 9), parent_node={0: (0, 1)}).fit(X, y)
    twin = clone(model)
    assert not hasattr(twin, "n_basis_")
    assert twin.transform is None
    assert_array_equal(twin.fit(X, y).predict(X), model.predict(X))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_copies_of_models_and_densities_agree(quick, wages, duplicate):
    model = quick().fit(wages, "wage")
    densities = model.predict_density(wages[:3])
    for twin in (duplicate(model).predict_density(wages[:3]), duplicate(densities)):
        assert twin.confidence_band().equals(densities.confidence_band())


def test_a_refit_forgets_the_earlier_table(quick, wages, line):
    model = quick().fit(wages, "wage")
    assert list(model.feature_names_in_) == ["age", "region"]
    earlier = model.oob_score_
    model.fit(*line(80, 3))
    assert not hasattr(model, "feature_names_in_")
    assert model.n_features_in_ == 3
    assert model.oob_score_ == quick().fit(*line(80, 3)).oob_score_ != earlier


def test_a_pipeline_passes_on_frames_and_clusters(quick, line):
    X, y = line(100)
    clusters, scaled = np.arange(100) // 2, StandardScaler().fit_transform(X)
    pipeline = make_pipeline(StandardScaler(), quick()).set_output(transform="polars")
    pipeline.fit(X, y, densityforest__clusters=clusters)
    direct = quick().fit(scaled, y, clusters=clusters)
    assert list(pipeline[-1].feature_names_in_) == ["x0", "x1"]
    assert_allclose(pipeline.predict(X), direct.predict(scaled))
    assert pipeline.score(X, y) == pytest.approx(direct.score(scaled, y))
    densities = pipeline[-1].predict_density(pipeline[:-1].transform(X))
    assert_allclose(densities.pdf([1.0, 2.0]), direct.predict_density(scaled).pdf([1.0, 2.0]))


def test_a_grid_search_prefers_leaves_that_follow_x(quick, line):
    search = GridSearchCV(quick(), {"min_samples_leaf": [500, 5]}, cv=2, error_score="raise")
    assert search.fit(*line(200)).best_params_ == {"min_samples_leaf": 5}


def test_cross_validation_of_a_frame(quick, wages):
    X, y, groups = wages.drop("wage").to_pandas(), wages["wage"].to_numpy(), np.arange(240) % 2
    scores = cross_val_score(quick(), X, y, groups=groups, cv=GroupKFold(2))
    by_hand = [quick().fit(X[groups != k], y[groups != k]).score(X[k::2], y[k::2]) for k in (0, 1)]
    assert_allclose(sorted(scores), sorted(by_hand))


def test_showing_a_model_in_a_notebook_starts_no_work(quick, line, monkeypatch):
    model, calls = quick().fit(*line(60)), []
    for name in ("oob_score", "importances"):
        monkeypatch.setattr(diagnostics, name, lambda *_: calls.append(1) or np.zeros(2))
    assert "DensityForest" in estimator_html_repr(model)
    assert {"fit", "n_basis_"} <= set(dir(model))
    assert not calls


def test_a_pipeline_is_told_how_to_score_rows(quick, line):
    X, y = line(50)
    pipeline = make_pipeline(StandardScaler(), quick()).fit(X, y)
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        pipeline.score_samples(X)
    scores = pipeline[-1].score_samples(pipeline[:-1].transform(X), y)
    assert scores.mean() == pytest.approx(pipeline.score(X, y))
