"""What release 0.1.0 stored still opens, and gives the answers that it gave then."""

import importlib
import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from pygrfdens import load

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
    assert_recorded({"oob_score": model.oob_score_}, name)
