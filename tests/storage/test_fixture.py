"""A file written by an earlier release still gives the densities that it gave then."""

import json
from pathlib import Path

from numpy.testing import assert_allclose

from pygrfdens import load

MODEL = Path(__file__).with_name("version_1.grfdens")


def test_version_1_opens():
    model, record = load(MODEL), json.loads(MODEL.with_suffix(".json").read_text())
    assert (model.center_, model.transform_) == (True, "log")
    assert list(model.feature_names_in_) == ["size", "region"]
    assert_allclose(model.predict_density(record["rows"]).pdf(record["grid"]), record["pdf"], 1e-6)
