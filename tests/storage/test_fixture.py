"""A file written by an earlier release still gives the densities that it gave then."""

import datetime as dt
import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from pygrfdens import DensityWarning, load

MODEL = Path(__file__).with_name("version_1.grfdens")


def test_version_1_opens():
    model, record = load(MODEL), json.loads(MODEL.with_suffix(".json").read_text())
    assert (model.center_, model.transform_) == (True, "log")
    assert list(model.feature_names_in_) == ["size", "region"]
    with pytest.warns(DensityWarning, match="1 row.s. have a gap .* Fit the model again"):
        densities = model.predict_density(record["rows"])
    assert_allclose(densities.pdf(record["grid"]), record["pdf"], 1e-6)


@pytest.mark.filterwarnings("error")
def test_gaps_that_training_met_draw_no_warning():
    model = load(MODEL.with_name("release_0_1_0") / "dates.grfdens")
    row = {"size": [0.5], "age": [None], "region": ["east"], "day": [dt.date(2024, 2, 1)]}
    assert model.predict(row) > 0
