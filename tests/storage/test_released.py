"""What each release stored still opens, and keeps the promises of docs/model-file.md."""

import importlib
import json
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygrfdens import DensityForest, DensityWarning, contrast, load
from pygrfdens.datasets import D2

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
FIRST, SECOND = (Path(__file__).with_name(f"release_0_{minor}_0") for minor in (1, 2))
RECORDS = {folder: json.loads((folder / "answers.json").read_text()) for folder in (FIRST, SECOND)}
CUBE = [[0.5, 0.4, 0.6, 0.5]]

# How far a standard error may move, as a share of itself.
EXACT = 1e-6  # of the forest alone
REVISED = None  # from refits by a method that has changed since, so only their size is known
FIRST_FILES = dict.fromkeys(
    ["tuned", "zeros", "logged", "boundary", "paper", "joint", "dates"], EXACT
) | dict.fromkeys(["centred", "scaled"], REVISED)
SECOND_FILES = dict.fromkeys(["gaps", "joint", "boundary", "paper"], EXACT) | dict.fromkeys(
    ["process", "neighbours", "ratings", "network", "masses", "odds", "counts"], REVISED
)
SECOND_DENSITIES = dict.fromkeys(
    ["density", "out of bag", "joint", "marginal"], EXACT
) | dict.fromkeys(["masses", "average", "average of counts"], REVISED)


@pytest.fixture
def user(monkeypatch):
    monkeypatch.syspath_prepend(FIRST)
    return importlib.import_module("users_code")


@pytest.fixture
def questions(monkeypatch):
    monkeypatch.syspath_prepend(SECOND)
    return importlib.import_module("questions")


def assert_recorded(found, record, tolerance=EXACT):
    """Estimates are held tightly, and errors and bands to the `tolerance`."""
    for question, answer in found.items():
        recorded = np.array(record[question])
        if tolerance == EXACT or not ("std_error" in question or "band" in question):
            assert_allclose(answer, recorded, 1e-6, 1e-9, False, question)
            continue
        if "band" in question:
            answer, recorded = (upper - lower for lower, upper in (answer, recorded))
        assert np.all(np.isfinite(answer) & (answer >= 0)), question
        assert 1 / 3 < answer.sum() / recorded.sum() < 3, question


def assert_same_model(first, second, folder):
    first.save(folder / "first")
    second.save(folder / "second")
    assert (folder / "first").read_bytes() == (folder / "second").read_bytes()


def diagnostics(model):
    return {"oob_score": model.oob_score_, "importances": model.feature_importances_}


def unpickled(name):
    return pickle.loads(lzma.decompress((SECOND / f"{name}.pickle.xz").read_bytes()))


def second_file(name, folder):
    (folder / name).write_bytes(lzma.decompress((SECOND / f"{name}.grfdens.xz").read_bytes()))
    return load(folder / name)


@pytest.mark.parametrize("name", FIRST_FILES)
def test_model_files_of_the_first_release(user, name):
    model = load(FIRST / f"{name}.grfdens")
    found = user.answers(model.predict_density(user.ROWS)) | diagnostics(model)
    assert_recorded(found, RECORDS[FIRST][name], FIRST_FILES[name])
    assert model.point_masses is None


@pytest.mark.parametrize("name", SECOND_FILES)
def test_model_files_of_the_second_release(questions, name, tmp_path):
    model = second_file(name, tmp_path)
    law, unseen = model.predict_density(questions.ROWS), model.oob_density()[:3]
    found = questions.estimates(law) | questions.errors(law) | diagnostics(model)
    found |= {f"out-of-bag {key}": value for key, value in questions.estimates(unseen).items()}
    assert_recorded(found, RECORDS[SECOND][name], SECOND_FILES[name])


@pytest.mark.parametrize(
    "file",
    [f"{name}.pickle" for name in ("function", "subclass", "scaled", "boundary", "dates")]
    + ["paper.joblib"],
)
def test_pickled_models_of_the_first_release(user, file, tmp_path):
    name, contents = Path(file).stem, (FIRST / file).read_bytes()
    model = joblib.load(FIRST / file) if name == "paper" else pickle.loads(contents)
    assert set(DensityForest().get_params()) <= set(vars(model))
    assert model.point_masses is None
    if name in FIRST_FILES:
        assert_same_model(model, load(FIRST / f"{name}.grfdens"), tmp_path)
    else:
        assert_recorded(user.answers(model.predict_density(user.ROWS)), RECORDS[FIRST][name])
    if name == "subclass":
        assert (type(model), model.label_) == (user.Labelled, "mine")


def test_pickled_models_of_the_second_release_are_those_of_its_files(tmp_path):
    models = unpickled("models")
    assert set(models) == set(SECOND_FILES)
    for name, model in models.items():
        assert set(DensityForest().get_params()) <= set(vars(model))
        assert_same_model(model, second_file(name, tmp_path), tmp_path)


def test_a_pickled_search_over_a_pipeline(user):
    search = pickle.loads((FIRST / "search.pickle").read_bytes())
    found = {"search": search.predict(user.ROWS.select("size").to_numpy())}
    assert_recorded(found, RECORDS[FIRST]["others"])
    assert search.estimator.get_params()["forest__n_estimators"] == 10


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["first", "second"])
def test_the_other_public_objects(user, questions, folder):
    if folder == FIRST:
        old, grid, rows = pickle.loads((FIRST / "others.pickle").read_bytes()), user.GRID, user.ROWS
    else:
        old, grid, rows = unpickled("others"), questions.GRID, questions.ROWS[:3]
    found = {
        "boundary": old["boundary"].predict(rows),
        "kernel": old["kernel"].pdf(grid, rows),
        "mle": old["mle"].pdf(grid, CUBE),
        "design": old["design"].pdf(grid, CUBE),
    }
    assert_recorded(found, RECORDS[folder]["others"])
    assert (old["design"], type(old["warning"])) == (D2, DensityWarning)
    assert old["unfitted"].get_params()["n_basis"] == 5
    assert old["unfitted"].support[1].n_cells == 1


def test_pickled_densities_of_the_first_release(user):
    old, records = pickle.loads((FIRST / "others.pickle").read_bytes()), RECORDS[FIRST]
    assert_recorded(user.answers(old["density"]), records["logged"])
    assert_recorded(user.answers(old["joint"]), records["joint"])
    assert_recorded({"second pdf": old["marginal"].pdf(user.GRID)}, records["joint"])
    assert_recorded({"out of bag": old["out of bag"].pdf(user.GRID)}, records["others"])


def test_pickled_densities_of_the_second_release(questions):
    old = unpickled("densities")
    for name, tolerance in SECOND_DENSITIES.items():
        found = questions.estimates(old[name]) | questions.errors(old[name])
        assert_recorded(found, RECORDS[SECOND][f"pickled {name}"], tolerance)
    # Pickled together, they are still of one fit.
    gap = contrast(old["density"][0], old["density"][1], of="mean")
    means = RECORDS[SECOND]["pickled density"]["mean"]
    assert_allclose(gap["difference"], means[0] - means[1], 1e-6)


def test_a_pickle_may_be_the_first_to_import_the_package():
    # A pickle may name an internal module before any public one.
    program = (
        "import pickle, sys; pickle.loads(b'cpygrfdens.boosting.trees\\nPace\\n.');"
        "print(pickle.load(open(sys.argv[1], 'rb')).n_estimators_)"
    )
    command = [sys.executable, "-c", program, "scaled.pickle"]
    assert subprocess.check_output(command, cwd=FIRST, text=True).strip() == "20"


@pytest.mark.parametrize("name", ["tuned", "centred", "paper"])
def test_bands_account_for_bias_and_the_released_ones_can_be_had(user, name):
    law = load(FIRST / f"{name}.grfdens").predict_density(user.ROWS)
    plain = law.confidence_band(user.GRID, bias=False)
    uniform = law.confidence_band(user.GRID, uniform=True, bias=False)
    found = {"plain band": user.limits(plain), "plain uniform band": user.limits(uniform)}
    assert_recorded(found, RECORDS[FIRST][name], FIRST_FILES[name])
    default = law.confidence_band(user.GRID)
    assert default.equals(plain) == (name == "paper")
    assert default["lower"].is_between(0, default["upper"]).all()
