"""Plots show the numbers that the other methods return, under the user's names."""

import datetime as dt
import io
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid

Figure = pytest.importorskip("matplotlib.figure").Figure
# Older matplotlib uses names that newer pyparsing deprecates.
pytestmark = pytest.mark.filterwarnings("error", "ignore:With n_estimators", "ignore:.* deprecated")
RNG = np.random.default_rng(0)
STEPS = RNG.permutation(200)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def model(quick, wages):
    return quick(transform="log").fit(wages, "wage")


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_curves_and_bands(model, wages, ax):
    densities, grid = model.predict_density(wages[:2]), [4.0, 2.0, 3.0]
    assert densities.plot(grid, 0.8, ax=ax, labels=["Ann", "Bob"]) is ax
    band = densities[1].confidence_band(sorted(grid), 0.8)
    assert_allclose(ax.lines[1].get_xydata(), band.select("y", "density"))
    outline = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(outline), np.sort([*band["lower"], *band["upper"]]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("wage", "density")
    legend = ax.get_legend()
    assert texts([legend.get_title(), *legend.texts]) == ["80% pointwise bands", "Ann", "Bob"]
    assert (
        densities.plot(grid, uniform=True, ax=ax).get_legend().get_title().get_text()
        == "95% uniform bands"
    )


def test_twenty_curves_can_be_told_apart(model, ax):
    model.oob_density()[:20].plot(level=None, ax=ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 20
    assert not ax.collections


def test_a_heat_map_shows_the_densities_at_the_fixed_values(model, ax):
    model.plot_along("age", at={"region": "north"}, ax=ax)
    ages, medians = ax.lines[0].get_data()
    densities = model.predict_density({"age": ages, "region": "north"})
    assert_allclose(medians, densities.quantile([0.5])[:, 0])
    edges = ax.collections[0].get_coordinates()[:, 0, 1]
    assert_allclose(ax.collections[0].get_array().T, densities.pdf((edges[1:] + edges[:-1]) / 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "wage")


def test_levels_label_their_own_columns(model, ax):
    model.plot_along("region", ax=ax)
    medians = dict(zip(texts(ax.get_xticklabels()), ax.lines[0].get_ydata(), strict=True))
    assert medians["north"] > 1.3 * max(medians["east"], medians["south"])


@pytest.mark.parametrize(
    ("values", "label", "low", "high"),
    [
        ([dt.date(1970, 1, 11) + dt.timedelta(int(k)) for k in STEPS], "x", 10, 209),
        (
            pl.Series(STEPS * 86_400_000_000).cast(pl.Datetime("us", "Asia/Tokyo")),
            "x (UTC)",
            0,
            199,
        ),
        ([dt.timedelta(minutes=3 * int(k)) for k in STEPS], "x (hours)", 0, 10),
        ([dt.time(k // 10, k % 10 * 6) for k in STEPS], "x (hour of the day)", 0, 20),
        (2**62 + STEPS, f"x − {2**62 + 100}", -100, 100),
        (STEPS >= 100, "x", 0, 1),
        ([f"k{k // 5:02}" for k in STEPS], "x (the 30 commonest of 40 levels)", 0, 29),
    ],
    ids=["date", "zoned", "duration", "time", "serial", "boolean", "many levels"],
)
def test_every_kind_of_covariate_has_a_readable_axis(quick, ax, values, label, low, high):
    y = STEPS / 50 + np.random.default_rng(1).standard_normal(200) / 3
    quick(n_estimators=20).fit({"x": values}, y).plot_along("x", ax=ax)
    across, medians = ax.lines[0].get_xydata().T
    assert ax.get_xlabel() == label
    assert_allclose(across[[0, -1]], [low, high], atol=0.03 * (high - low))
    assert medians[-1] > medians[0] + 1


def test_numbered_levels_are_in_numeric_order(quick, ax):
    frame = pl.DataFrame({"x": STEPS % 12}).to_pandas().astype("category")
    quick(n_estimators=20).fit(frame, STEPS).plot_along("x", ax=ax)
    assert texts(ax.get_xticklabels()) == [str(k) for k in range(12)]


def test_a_skewed_covariate_gets_a_log_axis(quick, ax):
    quick(n_estimators=20).fit(np.exp(STEPS / 20)[:, None], np.sin(STEPS)).plot_along(0, ax=ax)
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert ax.get_xscale() == "log"


def test_calibration_is_the_histogram_of_the_out_of_bag_cdf(model, wages, ax):
    model.plot_calibration(ax=ax)
    levels = model.oob_density().cdf(wages.select("wage"))
    *bars, chance = ax.patches
    assert_allclose([bar.get_height() for bar in bars], np.histogram(levels, 10, (0, 1))[0] / 24)
    assert chance.get_height() / 2 == pytest.approx(1.96 * stats.binom(240, 0.1).std() / 24, 1e-3)
    assert "wage" in ax.get_xlabel()


def test_copies_within_clusters_do_not_narrow_the_range_by_chance(quick, line, ax):
    X, y = (np.repeat(values, 4, axis=0) for values in line(100))
    quick().fit(X, y, clusters=np.arange(400) // 4).plot_calibration(ax=ax)
    expected = 1.96 * stats.binom(100, 0.1).std() / 10
    assert ax.patches[-1].get_height() / 2 == pytest.approx(expected, 1e-3)


def test_importance_bars_carry_their_names(model, ax):
    model.plot_importance(ax=ax)
    bars = dict(zip(texts(ax.get_yticklabels()), (b.get_width() for b in ax.patches), strict=True))
    assert bars == dict(zip(["age", "region"], model.feature_importances_, strict=True))


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_contours_of_two_responses(quick, ax, names):
    draws = np.random.default_rng(0).standard_normal((3, 300)) * [[1], [10], [3]]
    model = quick(n_basis=2, min_samples_leaf=30).fit(
        RNG.random((300, 1)), dict(zip(names, draws, strict=False))
    )
    model.predict_density([0.5]).plot(responses=("b", "a"), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "a")
    assert ax.get_xlim()[1] > 5 * ax.get_ylim()[1]
    assert ax.collections[0].zmax == pytest.approx(1 / (2 * np.pi * 10), rel=0.35)
    assert model.plot_along(0, response="b", ax=ax).get_ylabel() == "b"
    with pytest.raises(ValueError, match=r"response must be .*'a', 'b'"):
        model.plot_calibration()
    with pytest.raises(ValueError, match="no rows to plot"):
        model.predict_density(np.empty((0, 1))).plot()
    with pytest.raises(ValueError, match="two different responses"):
        model.predict_density([0.5]).plot(responses="a")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.oob_density().plot(), "1 to 20 rows, not 240"),
        (lambda m: m.oob_density()[:0].plot(), "1 to 20 rows, not 0"),
        (lambda m: m.oob_density()[:2].plot(labels=["one"]), "labels must list"),
        (lambda m: m.oob_density()[0].plot(level=None, uniform=True), "Give a level"),
        (lambda m: m.plot_along("Age"), "Did you mean 'age'"),
        (lambda m: m.plot_along("age", at={"age": 3}), "at fixes 'age'"),
        (lambda m: m.plot_along("age", at={"region": "west"}), "no level 'west'"),
        (lambda m: m.plot_along("age", response="pay"), "response must be"),
    ],
)
def test_refusals(model, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model)


def test_without_matplotlib_the_error_names_the_extra(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib"):
        model.plot_along("age")


@pytest.fixture(scope="module")
def skewed(quick):
    rng = np.random.default_rng(0)
    X = rng.random((300, 1))
    y = {"claim": rng.lognormal(X[:, 0], 1.8), "age": rng.normal(size=300)}
    return quick(n_basis=3, transform=["log", None], min_samples_leaf=25).fit(X, y)


def test_a_skewed_response_gets_a_log_axis_on_which_area_is_probability(skewed, ax):
    densities = skewed.predict_density([[0.2], [0.8]]).marginal("claim")
    densities[0].plot(level=None, ax=ax)
    densities[1].plot(level=None, ax=ax)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "density per unit of log claim")
    areas = [trapezoid(line.get_ydata(), np.log(line.get_xdata())) for line in ax.lines]
    assert_allclose(areas, [1, 1], atol=0.02)


def test_the_users_own_grid_or_axes_keep_their_scale(skewed):
    density = skewed.predict_density([0.5]).marginal("claim")
    gridded, used = Figure().subplots(2)
    used.hist([1, 2, 3], density=True)
    for ax in density.plot([1, 2], None, ax=gridded), density.plot(level=None, ax=used):
        assert ax.get_xscale() == "linear"
        assert_allclose(ax.lines[0].get_ydata(), density.pdf(ax.lines[0].get_xdata())[0])


def test_heat_maps_and_contours_take_a_log_axis_for_a_skewed_response_alone(skewed):
    claim, age, both = Figure().subplots(3)
    assert skewed.plot_along(0, response="claim", ax=claim).get_yscale() == "log"
    assert skewed.plot_along(0, response="age", ax=age).get_yscale() == "linear"
    widths = np.diff(np.log(np.asarray(claim.collections[0].get_coordinates())[:, 0, 1]))
    assert_allclose(widths @ np.asarray(claim.collections[0].get_array()), 1, atol=0.02)
    skewed.predict_density([0.5]).plot(ax=both)
    assert (both.get_xscale(), both.get_yscale()) == ("log", "linear")
    assert both.collections[0].zmax == pytest.approx(1 / (2 * np.pi * 1.8), rel=0.35)


def test_names_and_levels_are_drawn_as_they_are(quick):
    brackets, pay, tax = ["$0_to_$10", r"\$5"], "pay $_$", "tax $^$"
    X = {"in $_ or $": np.array(brackets)[STEPS % 2]}
    y = {pay: np.exp(STEPS / 25), tax: RNG.normal(size=200)}
    model = quick(n_basis=2, transform=["log", None]).fit(X, y)
    densities = model.predict_density(X)[:2]
    figure = Figure()
    curves, along, *others = figure.subplots(5)
    curves.plot([1, 2], label=r"$\hat f$")
    densities.marginal(pay).plot(level=None, labels=brackets, ax=curves)
    densities.marginal(pay).plot(level=None, labels=["_other", ""], ax=curves)
    model.plot_along(0, response=pay, ax=along)
    model.plot_calibration(pay, others[0])
    model.plot_importance(others[1])
    densities.plot(ax=others[2])
    figure.savefig(io.BytesIO(), dpi=20)  # each name is malformed as mathematics
    entries = curves.get_legend().texts
    assert texts(entries) == [r"$\hat f$", *brackets, "_other", ""]
    assert [entry.get_parse_math() for entry in entries[:3]] == [True, False, False]
    assert texts(along.get_xticklabels()) == brackets
