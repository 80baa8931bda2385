import pickle

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from pygrfdens.data import read_training
from pygrfdens.responses.boundary import QuadraticBoundary, envelope_for


@pytest.fixture
def frame():
    a, b, noise = np.random.default_rng(0).random((3, 400))
    gaps = np.where(a < 0.1, np.nan, a)
    return pl.DataFrame({"kind": ["u", "v"] * 200, "gaps": gaps, "a": a, "b": b, "y": a + noise})


def test_frames_and_arrays_agree(frame):
    X, y = frame.select("a", "b").to_numpy(), frame["y"].to_numpy()
    plain = QuadraticBoundary().fit(X, y).predict(X)
    named = QuadraticBoundary(columns=["a", "b"]).fit(frame, "y")
    np.testing.assert_array_equal(named.predict(frame.select("b", "a", "gaps", "kind")), plain)
    assert (plain >= y).all()
    assert list(named.feature_names_in_) == ["kind", "gaps", "a", "b"]


def test_clones_and_pickles(frame):
    model = QuadraticBoundary("lower", columns="a").fit(frame, "y")
    with pytest.raises(NotFittedError):
        clone(model).predict(frame)
    restored = pickle.loads(pickle.dumps(model))
    assert (restored.predict(frame.drop("y")) <= frame["y"].to_numpy()).all()


def test_envelope_for_remembers_positions_and_checks_the_side(frame):
    data = read_training(frame, "y")
    arguments = data.schema, data.covariates, data.response[:, 0], "lower"
    envelope = envelope_for(QuadraticBoundary(columns=["b", 2]), *arguments)
    assert envelope.columns.tolist() == [3, 2]
    assert (envelope.at(data.covariates) <= data.response[:, 0]).all()
    with pytest.raises(ValueError, match="lower end of support"):
        envelope_for(QuadraticBoundary("upper"), *arguments)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"columns": None}, ValueError, "categorical.*kind"),
        ({"columns": ["a", "gaps"]}, ValueError, r"'gaps' has \d+ missing"),
        ({"columns": ["a", 2]}, ValueError, "each once"),
        ({"columns": []}, ValueError, "at least one"),
        ({"columns": ["c"]}, ValueError, "'c'"),
        ({"side": "top"}, ValueError, "side must be"),
        ({"n_cells": 0}, ValueError, "at least 1"),
        ({"n_cells": 2.5}, TypeError, "integer"),
        ({"n_cells": 10**12}, ValueError, "the limit is"),
    ],
)
def test_bad_settings(frame, settings, error, message):
    with pytest.raises(error, match=message):
        QuadraticBoundary(**{"columns": ["a", "b"], **settings}).fit(frame, "y")


def test_bad_data(frame):
    model = QuadraticBoundary(columns="a").fit(frame, "y")
    with pytest.raises(ValueError, match=r"'a' has \d+ missing"):
        model.predict(frame.drop("y").with_columns(a="gaps"))
    wide = np.random.default_rng(0).random((50, 13))
    with pytest.raises(ValueError, match="at most 12"):
        QuadraticBoundary(n_cells=1).fit(wide, wide[:, 0])
    with pytest.raises(ValueError, match="y has 2 columns"):
        QuadraticBoundary().fit(wide[:, :2], wide[:, 2:4])
