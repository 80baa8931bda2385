"""Which populations lack overlap."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from pygrfdens.inference.populations.overlap import Overlap


@pytest.fixture
def overlap_of(quick):
    def fit(frame):
        state = quick(n_estimators=2).fit(frame, frame["x"] + frame["z"])._state
        return lambda rows: Overlap(
            state.model, state.query(rows).covariates, np.full(len(rows), 1 / len(rows))
        )

    return fit


def study(n_rows, log_odds, seed):
    rng = np.random.default_rng(seed)
    x, z, *noise = rng.standard_normal((6, n_rows))
    treated = rng.random(n_rows) < special.expit(log_odds(x, z))
    return pl.DataFrame(
        {"treated": treated, "x": x, "z": z} | dict(zip("abcd", noise, strict=True))
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n_rows", [150, 1500])
def test_ordinary_populations_have_it(overlap_of, n_rows, seed):
    for log_odds in (lambda x, z: x + 0.5 * z, lambda x, z: 0 * x - 2.5):
        frame, fresh = study(n_rows, log_odds, seed), study(500, log_odds, 9)
        populations = [
            *(own.with_columns(treated=arm) for own in (frame, fresh) for arm in (True, False)),
            fresh[:5],
            frame.filter(pl.col("x") > 1.3),
            frame.with_columns(pl.col("x") + 0.3),
            frame.with_columns(z=0.5),
        ]
        overlap = overlap_of(frame)
        assert [overlap(rows).shortfall() for rows in populations] == [None] * 8


@pytest.mark.parametrize(
    ("log_odds", "share"),
    [(lambda x, z: 1e3 * (x + z), 0.5), (lambda x, z: 1e3 * (np.abs(x) - 0.5), 0.38)],
)
@pytest.mark.parametrize("kind", [pl.Boolean, pl.String])
def test_a_rule_for_treatment_leaves_the_others_without_it(overlap_of, log_odds, share, kind):
    frame = study(1500, log_odds, 0)
    found = overlap_of(frame.cast({"treated": kind}))(
        frame.with_columns(treated=pl.lit(True).cast(kind))
    )
    assert found.shortfall() == (0, pytest.approx(share, abs=0.15))


def test_a_dose_that_follows_a_covariate_cannot_be_set_alone(overlap_of):
    frame = study(1500, np.add, 0).with_columns(z=pl.col("x") + 0.2 * pl.col("z"))
    assert overlap_of(frame)(frame.with_columns(z=1.0)).shortfall()[1] > 0.5
