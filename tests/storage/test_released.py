"""What release 0.1.0 stored still opens, and gives the answers that it gave then."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

from pygrfdens import DensityForest, DensityWarning, load
from pygrfdens.datasets import D2

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
FOLDER = Path(__file__).with_name("release_0_1_0")
RECORDS = json.loads((FOLDER / "answers.json").read_text())
FILES = ("tuned", "centred", "scaled", "zeros", "logged", "boundary", "paper", "joint", "dates")


@pytest.fixture
def user(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("users_code")


def assert_recorded(found, name):
    for question, answer in found.items():
        assert_allclose(answer, RECORDS[name][question], 1e-6, 1e-9, False, question)


@pytest.mark.parametrize("name", FILES)
def test_model_files(user, name):
    model = load(FOLDER / f"{name}.grfdens")
    assert_recorded(user.answers(model.predict_density(user.ROWS)), name)
    found = {"oob_score": model.oob_score_, "importances": model.feature_importances_}
    assert_recorded(found, name)
    assert model.point_masses is None


@pytest.mark.parametrize(
    "file",
    [f"{name}.pickle" for name in ("function", "subclass", "scaled", "boundary", "dates")]
    + ["paper.joblib"],
)
def test_pickles(user, file, tmp_path):
    name, contents = Path(file).stem, (FOLDER / file).read_bytes()
    model = joblib.load(FOLDER / file) if name == "paper" else pickle.loads(contents)
    assert set(DensityForest().get_params()) <= set(vars(model))
    assert model.point_masses is None
    if name in FILES:
        # It is then the very model of the file, whose answers are checked above.
        model.save(tmp_path / "pickle")
        load(FOLDER / f"{name}.grfdens").save(tmp_path / "file")
        assert (tmp_path / "pickle").read_bytes() == (tmp_path / "file").read_bytes()
    else:
        assert_recorded(user.answers(model.predict_density(user.ROWS)), name)
    if name == "subclass":
        assert (type(model), model.label_) == (user.Labelled, "mine")


def test_a_pickled_search_over_a_pipeline(user):
    search = pickle.loads((FOLDER / "search.pickle").read_bytes())
    assert_recorded({"search": search.predict(user.ROWS.select("size").to_numpy())}, "others")
    assert search.estimator.get_params()["forest__n_estimators"] == 10


def test_the_other_public_objects(user):
    old, cube = pickle.loads((FOLDER / "others.pickle").read_bytes()), [[0.5, 0.4, 0.6, 0.5]]
    found = {
        "boundary": old["boundary"].predict(user.ROWS),
        "kernel": old["kernel"].pdf(user.GRID, user.ROWS),
        "mle": old["mle"].pdf(user.GRID, cube),
        "design": old["design"].pdf(user.GRID, cube),
    }
    assert_recorded(found, "others")
    assert (old["design"], type(old["warning"])) == (D2, DensityWarning)
    assert old["unfitted"].get_params()["n_basis"] == 5
    assert old["unfitted"].support[1].n_cells == 1


def test_pickled_densities(user):
    old = pickle.loads((FOLDER / "others.pickle").read_bytes())
    assert_recorded(user.answers(old["density"]), "logged")
    assert_recorded(user.answers(old["joint"]), "joint")
    assert_recorded({"second pdf": old["marginal"].pdf(user.GRID)}, "joint")
    assert_recorded({"out of bag": old["out of bag"].pdf(user.GRID)}, "others")


def test_a_pickle_may_be_the_first_to_import_the_package():
    # A pickle may name an internal module before any public one.
    program = (
        "import pickle, sys; pickle.loads(b'cpygrfdens.boosting.trees\\nPace\\n.');"
        "print(pickle.load(open(sys.argv[1], 'rb')).n_estimators_)"
    )
    command = [sys.executable, "-c", program, "scaled.pickle"]
    assert subprocess.check_output(command, cwd=FOLDER, text=True).strip() == "20"


@pytest.mark.parametrize("name", ["tuned", "centred", "paper"])
def test_bands_account_for_bias_and_the_released_ones_can_be_had(user, name):
    law = load(FOLDER / f"{name}.grfdens").predict_density(user.ROWS)
    plain = law.confidence_band(user.GRID, bias=False)
    uniform = law.confidence_band(user.GRID, uniform=True, bias=False)
    found = {"plain band": user.limits(plain), "plain uniform band": user.limits(uniform)}
    assert_recorded(found, name)
    assert law.confidence_band(user.GRID).equals(plain) == (name == "paper")
