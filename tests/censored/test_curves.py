import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from pygrfdens import Censored

pytestmark = pytest.mark.filterwarnings("error::pygrfdens.DensityWarning")


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def in_weeks(durations, forest):
    table = durations(400).with_columns(
        ended=pl.col("ended") & (pl.col("spell") <= 2),
        spell=(4 * pl.col("spell")).ceil().clip(1, 8),
    )
    return forest().fit(table, Censored("spell", "ended")), table[:2]


def test_discrete_survival_is_drawn_as_steps_and_its_hazard_as_points(in_weeks):
    model, rows = in_weeks
    waits = model.predict_density(rows)
    steps = waits.plot(of="sf", level=None, ax=axes()).lines[0]
    assert steps.get_drawstyle() == "steps-post"
    np.testing.assert_array_equal(steps.get_xdata(), np.arange(9))
    np.testing.assert_allclose(steps.get_ydata(), waits.sf(np.arange(9))[0])
    for grid, of in ((None, "hazard"), ([0, 2, 4, 6, 8], "sf")):
        assert waits.plot(grid, of=of, level=None, ax=axes()).lines[0].get_linestyle() == "None"
    assert "all of y, which is discrete" in model.summary()


def test_plots_end_with_the_follow_up(in_weeks, model, durations):
    for fitted, last in ((in_weeks[0], 8), (model, durations(800)["spell"].max())):
        waits = fitted.predict_density(pl.DataFrame({"x": [0.9], "kind": ["a"]}))
        for of in ("pdf", "sf", "hazard"):
            line = waits.plot(of=of, level=None, ax=axes()).lines[0]
            assert np.max(line.get_xdata()) == pytest.approx(last)
        assert fitted.plot_along("x", ax=axes()).get_ylim()[1] < 1.1 * last


def test_a_restricted_means_band_ends_at_its_horizon(model):
    waits = model.predict_density(pl.DataFrame({"x": [1.0], "kind": ["a"]}))
    band = waits.confidence_band([0.001, 0.01], level=0.999999, of="restricted_mean", bias=False)
    assert (band["upper"] <= band["y"]).all()
    assert (band["upper"] > band["restricted_mean"]).all()
