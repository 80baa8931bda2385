"""Differences between rows and between populations."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import special

from pygrfdens import DensityWarning, contrast

pytestmark = pytest.mark.filterwarnings("error")


def study(n_rows, strength, seed=0):
    """The treatment adds 1 to y. It goes with x, which adds to y too."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n_rows)
    treated = rng.random(n_rows) < special.expit(strength * x)
    frame = pl.DataFrame({"x": x, "noise": rng.random(n_rows), "treated": treated})
    return frame, 2 * x + treated + 0.5 * rng.standard_normal(n_rows)


def arms(model, frame, values=(True, False)):
    return [model.predict_density(frame.with_columns(treated=pl.lit(arm))) for arm in values]


@pytest.fixture(scope="module")
def rows(quick, line):
    model = quick(center=True).fit(*line(150))
    return model.predict_density([[0.2, 0.5], [0.5, 0.5], [0.5, 0.501], [0.8, 0.5]])


@pytest.fixture(scope="module")
def average(rows):
    return rows.average()


@pytest.mark.parametrize(
    ("of", "grid"), [("pdf", [1.0, 2.0]), ("cdf", [1.0]), ("quantile", [0.1, 0.5]), ("mean", None)]
)
def test_the_difference_is_a_minus_b(rows, average, of, grid):
    for other in (rows[1], rows[::-1], average):
        found = contrast(rows, other, grid, of)
        a, b = (getattr(own, of)(*[grid] * bool(grid)) for own in (rows, other))
        assert found.columns[:6] == ["row", "y", "difference", "std_error", "lower", "upper"]
        assert found["y"].to_list() == 4 * (grid or [None])
        plain = found["plug_in" if other is average else "difference"]
        assert plain.to_numpy() == pytest.approx((a - b).ravel())
        assert found["difference"].is_between(found["lower"], found["upper"]).all()


def test_it_counts_the_correlation(rows, average):
    alone = rows.std_error(of="mean")
    same, close, far = contrast(rows[[1, 2, 3]], rows[1], of="mean")["std_error"]
    assert same == 0
    assert close < 0.3 * alone[1] < alone[1] < far
    with pytest.warns(DensityWarning, match="the same rows"):
        nothing = contrast(average, average, [1.0])
    assert nothing.row(0)[2:] == pytest.approx([0] * 5, abs=1e-9)


def test_functions_and_the_default_grid(rows):
    found = contrast(rows[0], rows[3], of=lambda own, grid: 2 * own.cdf(grid), uniform=True)
    assert found.height == 101
    assert found["y"][0] < rows[0].quantile([0.01]) < rows[3].quantile([0.99]) < found["y"][-1]
    expected = contrast(rows[0], rows[3], of="cdf", uniform=True)
    assert found[:, 2:].to_numpy().clip(-2, 2) == pytest.approx(2 * expected[:, 2:].to_numpy())


def test_the_estimate_undoes_confounding_that_the_model_smooths_over(quick):
    frame, y = study(1500, 1.0)
    model = quick(min_samples_leaf=60).fit(frame, y)
    a, b = (own.average() for own in arms(model, frame))
    found = contrast(a, b, [0.25, 0.5, 0.75], of="quantile")
    assert (found["plug_in"] + 3 * found["std_error"] < 1).all()
    assert ((found["difference"] - 1).abs() < 2 * found["std_error"]).all()
    assert found["std_error"].max() < 0.1


def test_poor_overlap_draws_a_warning_that_names_the_column(quick):
    frame, y = study(200, 30.0)
    a, b = arms(quick(n_estimators=20).fit(frame, y), frame)
    lowest, everyone = int(np.argmin(frame["x"])), a.average()
    for pair in ((b[0], everyone), (a, b), (a[lowest], b[lowest])):
        with pytest.warns(DensityWarning, match="Poor overlap.*'treated'"):
            contrast(*pair, [0.0])
    with pytest.warns(DensityWarning, match="of the population"):
        everyone.confidence_band([0.0])


def test_what_cannot_be_compared_is_refused(rows, quick, line):
    X, y = line(60)
    with pytest.raises(ValueError, match="two different models"):
        contrast(rows[0], quick().fit(X, y).predict_density(X[:1]))
    with pytest.raises(ValueError, match="a has 4 rows and b has 2"):
        contrast(rows, rows[:2])
    with pytest.raises(TypeError, match="b must be a ConditionalDensity"):
        contrast(rows, X)
    joint = quick(n_basis=2).fit(X, np.column_stack([y, y**2 + X[:, 1]])).predict_density(X[:1])
    with pytest.raises(TypeError, match=r"a\.marginal"):
        contrast(joint, joint)
    assert contrast(joint.marginal(0), joint.marginal(1), of="mean")["std_error"][0] > 0


def test_the_plot_draws_the_contrast(rows):
    levels = [0.2, 0.4, 0.6, 0.8]
    expected = contrast(rows[0], rows[3], levels, "quantile")
    ax = rows[0].plot(levels, of="quantile", minus=rows[3])
    assert ax.lines[0].get_ydata() == pytest.approx(expected["difference"].to_numpy())
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (expected["lower"].min(), expected["upper"].max())
    assert ax.get_ylabel() == "difference in quantile of y"
    bare = rows.plot(level=None, of="mean", minus=rows[0], labels=["$a", "b$", "$_$", "d"])
    assert [line.get_ydata()[0] for line in bare.lines[:4]] == pytest.approx(
        rows.mean() - rows.mean()[0]
    )
    bare.figure.canvas.draw()
    pyplot.close("all")


def test_a_difference_of_probabilities_stays_within_one(rows):
    for a, b, side, end in ((0, 3, "upper", 1), (3, 0, "lower", -1)):
        found = contrast(rows[a], rows[b], [1.5], "cdf", level=0.9999)
        assert abs(found["difference"][0]) < 1
        assert found[side][0] == end


def test_two_observed_cases_draw_no_warning_of_overlap(quick):
    frame, y = study(40, 1.0)
    frame = frame.with_columns(maker=pl.Series([f"m{row // 2 % 15}" for row in range(40)]))
    frame = frame.with_columns(size=frame["x"] ** 3)
    seen = quick(n_estimators=20).fit(frame, y).predict_density(frame)
    for row in range(0, 36, 3):
        assert contrast(seen[row], seen[row + 3], of="mean")["std_error"][0] > 0
