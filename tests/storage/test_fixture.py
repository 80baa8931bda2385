"""A file written by an earlier release still gives the densities that it gave then."""

import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from pygrfdens import load
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.model.sample import Query

MODEL = Path(__file__).with_name("version_1.grfdens")


def test_version_1_opens():
    model, record = load(MODEL), json.loads(MODEL.with_suffix(".json").read_text())
    assert (model.center_, model.transform_) == (True, "log")
    assert list(model.feature_names_in_) == ["size", "region"]
    found = model.predict_density(record["rows"]).pdf(record["grid"])
    assert_allclose(found[:2], record["pdf"][:2], 1e-6)
    # The last row has a gap that training never met, which that release did not integrate out.
    query = model._state.query(record["rows"])
    law, _ = model._state.model.predict(Query(query.covariates, query.limits, query.rows), SERIAL)
    assert_allclose(law.pdf(np.tile(record["grid"], (3, 1))), record["pdf"], 1e-6)
