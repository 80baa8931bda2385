"""Pickles name public classes alone, and hold the model as a versioned document."""

import copy
import io
import pickle
from dataclasses import dataclass
from operator import itemgetter

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import pygrfdens
from pygrfdens import DensityForest, DensityWarning, QuadraticBoundary, baselines, datasets
from pygrfdens.storage.kinds import INTEGER, Record

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
PUBLIC = {(own.__name__, name) for own in (pygrfdens, baselines, datasets) for name in own.__all__}


def reread(value):
    """Through a pickle, in which every name of ours must be a public one."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("pygrfdens") or (module, name) in PUBLIC
            return super().find_class(module, name)

    return Unpickler(io.BytesIO(pickle.dumps(value))).load()


@pytest.fixture(scope="module")
def table(wages):
    return wages[:80].with_columns(floor=wages["age"][:80] / 1000)


@pytest.fixture(scope="module")
def model(quick, table):
    support = (itemgetter("floor"), QuadraticBoundary(columns="age"))
    model = quick(center=True, n_estimators=20, support=support).fit(table, "wage")
    assert model.predict_density(table[:2]).std_error([3.0]).all() and model.summary()
    return model


def test_a_used_forest(model, table, tmp_path):
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for twin in (reread(model), copy.copy(model), copy.deepcopy(model), mapped):
        assert_array_equal(twin.predict(table), model.predict(table))
        assert twin.summary() == model.summary()
        assert vars(twin).keys() == vars(model).keys()
    assert_array_equal(reread(make_pipeline(model)).predict(table), model.predict(table))


def test_an_unfitted_forest(table):
    twin = reread(DensityForest(n_basis=3, random_state=np.random.default_rng(0)))
    assert twin.n_basis == 3
    assert twin.random_state.random() == np.random.default_rng(0).random()
    with pytest.raises(NotFittedError):
        twin.predict(table)


def test_the_other_public_objects(table):
    X, y = datasets.D1.sample(60, 0)
    boundary = QuadraticBoundary(columns="age").fit(table, "wage")
    assert_array_equal(reread(boundary).predict(table), boundary.predict(table))
    fits = baselines.KernelDensityRatio(columns=[0]), baselines.TruncatedMLE(datasets.D1)
    for own in (*(fit.fit(X, y) for fit in fits), datasets.D2, datasets.D3):
        assert_array_equal(reread(own).pdf([0.3], X), own.pdf([0.3], X))
    assert reread(DensityWarning("Look.")).args == ("Look.",)


@pytest.fixture(scope="module")
def densities(quick, wages):
    """With a row whose age is unknown."""
    rows = {"age": [30, 50, None, 40], "region": ["north", "south", "east", "east"]}
    return quick(n_estimators=40).fit(wages, "wage").predict_density(rows)


def test_predicted_densities(densities, quick, table):
    joint = quick(n_basis=2, n_estimators=20).fit(table, ["wage", "age"]).oob_density()[:3]
    assert_array_equal(reread(joint).mean(), joint.mean())
    average = densities.average([1, 2, 0, 3])
    for own in (densities[1:], average[[0, 0]], joint.marginal(1), joint.marginal(1).average()):
        assert_array_equal(reread(own).quantile([0.2, 0.7]), own.quantile([0.2, 0.7]))
    for own in (densities[:2], average):
        assert reread(own).confidence_band([3.0]).equals(own.confidence_band([3.0]))


@pytest.mark.parametrize("point_masses", [[0], "all"])
def test_point_masses(quick, table, point_masses):
    y = np.maximum(table["wage"].to_numpy() - 3, 0)
    model = quick(point_masses=point_masses, n_estimators=20)
    laws = model.fit(
        table["age", "region"], np.ceil(y) if point_masses == "all" else y
    ).oob_density()
    for twin in (reread(model).oob_density(), reread(laws)):
        assert_array_equal(twin.cdf([0, 1]), laws.cdf([0, 1]))


def test_densities_pickled_together_have_one_model(densities, model, table):
    a, b, other = reread((densities[0], densities[1], model.predict_density(table[:1])))
    expected = pygrfdens.contrast(densities[0], densities[1], of="mean")
    assert pygrfdens.contrast(a, b, of="mean").equals(expected)
    with pytest.raises(ValueError, match="different models"):
        pygrfdens.contrast(a, other)


def test_a_function_may_copy_the_replicates_that_it_is_given(densities):
    found = densities[:2].std_error([3.0], of=lambda law, grid: copy.copy(law).cdf(grid))
    assert found.all()
    assert_array_equal(found, densities[:2].std_error([3.0], of=lambda law, grid: law.cdf(grid)))


class Trimming(DensityForest):
    def __getstate__(self):
        return {name: v for name, v in super().__getstate__().items() if name != "log"}


class Bypassing(DensityForest):
    def __getstate__(self):
        return {name: v for name, v in vars(self).items() if name != "log"}


@pytest.mark.parametrize("subclass", [Trimming, Bypassing])
def test_a_subclass_keeps_its_own_attributes(quick, table, subclass):
    model = subclass(**quick(n_estimators=10).get_params()).fit(table, "wage")
    model.label, model.log = "mine", []
    twin = copy.deepcopy(model)
    assert (type(twin), twin.label, hasattr(twin, "log")) == (subclass, "mine", False)
    assert_array_equal(twin.predict(table), model.predict(table))


def test_a_newer_pickle_asks_for_an_upgrade(model):
    state = model.__getstate__()
    assert state["_document"]["release"] == pygrfdens.__version__
    state["_document"] |= {"version": 9, "release": "7.1"}
    with pytest.raises(ValueError, match=r"pickle has format version 9.* to 7\.1"):
        DensityForest().__setstate__(state)


def test_a_key_outlives_its_field_and_no_field_is_lost():
    @dataclass
    class Part:
        renamed: int
        added: int = 0

    whole = Record(Part, old=("renamed", INTEGER), added=INTEGER)
    assert whole.write(Part(1, 2)) == {"old": 1, "added": 2}
    assert whole.read({"old": 1, "added": 2}) == Part(1, 2)
    with pytest.raises(TypeError, match="added"):
        Record(Part, old=("renamed", INTEGER)).write(Part(1, 2))
