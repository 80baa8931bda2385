"""Every setting is either obeyed or refused by name."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from pygrfdens import DensityForest, DensityWarning

REFUSED = {
    "n_basis": [10**6, 0, 2.5, True, "many", None],
    "n_estimators": [10**12, 0],
    "max_samples": [0, 1, 1.5, 61, -0.1, np.nan, "half"],
    "min_samples_leaf": [0, 0.1, 10**30],
    "min_split_fraction": [0.6, -1, np.nan],
    "mean_features": [-1, np.nan, "sqrt"],
    "split": ["Theta", None],
    "penalty": [-1, np.inf, "none"],
    "center": ["yes", 1, None],
    "transform": ["sqrt", np.log, ["log", None]],
    "support": [
        None,
        1,
        (1, 0),
        (0, 1, 2),
        ("max", "min"),
        (np.nan, 9),
        (-1e308, 1e308),
        [(0, 1)] * 2,
    ],
    "parent_node": [3, (1, 0), [(0, 1)] * 3, {"z": (0, 1)}, {0: 1}, {0: ("a", "b")}, (5, 6)],
    "point_masses": ["none", [np.inf], [[0]], False, [1234.5]],
    "jackknife": ["bootstrap"],
    "n_deleted": [5],
    "n_deleted_sets": [5],
    "n_jobs": [0, 1.5, 10**6],
    "random_state": [-1, 0.5, "seed"],
    "progress": ["yes", 1],
}


@pytest.mark.parametrize("name", DensityForest().get_params())
def test_bad_values_are_refused_by_name(quick, line, name):
    for value in REFUSED[name]:
        with pytest.raises(ValueError, match=name):
            quick(**{name: value}).fit(*line(60))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"center": True}, "cannot see the noise"),
        ({"max_samples": 1.0}, "leaves out at least 2"),
        ({"n_deleted": 30}, "n_deleted must be .* to 29"),
        ({"n_deleted_sets": 50}, "n_deleted_sets must be .* to 49"),
    ],
)
def test_settings_that_the_published_jackknife_cannot_serve(quick, line, settings, message):
    with pytest.raises(ValueError, match=message):
        quick(jackknife="paper", **settings).fit(*line(60))


def test_a_forest_too_large_for_memory_is_refused(quick, line):
    with pytest.raises(ValueError, match="over the limit of 4,000,000,000"):
        quick(n_estimators=100_000).fit(*line(100_000, 1))


@pytest.mark.parametrize(
    "ask",
    [
        lambda densities: densities.pdf(np.broadcast_to(0.5, 10**11)),
        lambda densities: densities.cdf(range(10**11)),
        lambda densities: densities.quantile(np.broadcast_to(0.5, 10**6 + 1)),
        lambda densities: densities.sample(10**8),
        lambda densities: densities.confidence_band(np.broadcast_to(0.5, 500_000)),
        lambda densities: densities.to_polars(np.broadcast_to(0.5, 500_000)),
    ],
)
def test_absurd_requests_are_refused_before_memory_is_taken(quick, line, ask):
    densities = quick(n_estimators=10).fit(*line(60)).predict_density(line(1000)[0])
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit of 1,000,000,000"):
            ask(densities)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_fixed_settings_stay_fixed_while_others_are_tuned(line):
    for name, value in {"n_basis": 3, "penalty": 0.123, "min_samples_leaf": 7}.items():
        model = DensityForest(n_estimators=60, center=False, mean_features=1.5, **{name: value})
        model.set_params(random_state=0).fit(*line(100))
        assert getattr(model, f"{name}_") == value
        assert (model.n_estimators_, model.mean_features_, model.center_) == (60, 1.5, False)


@pytest.mark.parametrize(
    "change",
    [
        {"n_basis": 5},
        {"n_estimators": 101},
        {"max_samples": 0.4},
        {"min_samples_leaf": 4},
        {"min_split_fraction": 0.4},
        {"mean_features": 0},
        {"split": "theta"},
        {"parent_node": {1: (None, 0.9)}},
        {"support": (-5, 9)},
        {"center": True},
        {"penalty": 0.1},
        {"jackknife": "paper"},
        {"random_state": 1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_no_setting_is_ignored(quick, line, change):
    before, after = (quick(**own).fit(*line(120)).predict([0.5, 0.5]) for own in ({}, change))
    assert before != after


def test_a_count_and_a_fraction_of_rows_agree(quick, line):
    X, y = line(100)
    count, fraction = (quick(max_samples=s).fit(X, y).predict(X) for s in (np.int64(29), 0.29))
    assert_array_equal(count, fraction)


def test_the_paper_preset_takes_overrides():
    published = {"n_basis": 8, "n_estimators": 2240, "split": "theta", "support": (0, 1)}
    assert (
        DensityForest.paper(max_samples=200).get_params().items()
        >= (
            published | {"max_samples": 200, "center": False, "penalty": 0, "transform": None}
        ).items()
    )


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_generators_seed_a_fit(quick, line, make):
    X, y = line(60)
    one, same, other = (quick(random_state=make(s)).fit(X, y).predict(X) for s in (1, 1, 2))
    assert_array_equal(one, same)
    assert not np.array_equal(one, other)


def test_parent_node_keeps_rows_out_and_refuses_queries_beyond_it(quick, wages):
    model = quick(parent_node={"age": (30, np.inf)}).fit(wages, "wage")
    is_young = wages["age"].to_numpy() < 30
    weights = model.forest_weights(wages.filter(~is_young)).toarray()
    assert_allclose(weights[:, ~is_young].sum(axis=1), 1)
    with pytest.raises(ValueError, match=rf"{is_young.sum()} row.* outside parent_node, in 'age"):
        model.predict(wages)
    with pytest.warns(DensityWarning, match=f"{is_young.sum()} of 240 .* outside parent_node"):
        model.oob_density()
    with pytest.raises(ValueError, match="'region' is categorical"):
        quick(parent_node=(0, 100)).fit(wages, "wage")


def test_an_unfitted_model_says_so(quick, tmp_path):
    model = quick()
    for ask in (model.summary, model.oob_density, model.plot_importance, model.plot_calibration):
        with pytest.raises(NotFittedError, match="Call fit"):
            ask()
    with pytest.raises(NotFittedError):
        model.save(tmp_path / "model")
    assert not hasattr(model, "oob_score_")
