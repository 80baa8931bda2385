"""Point masses in plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pygrfdens import DensityForest, contrast

RNG = np.random.default_rng(0)
X, NEW = RNG.random((400, 2)), np.array([[0.2, 0.5], [0.8, 0.5]])
QUICK = {"n_estimators": 150, "center": False, "min_samples_leaf": 20, "random_state": 0}


@pytest.fixture(scope="module")
def mixed():
    return DensityForest(**QUICK).fit(X, np.maximum(X[:, 0] - 0.5 + RNG.standard_normal(400), 0))


@pytest.fixture(scope="module")
def discrete():
    return DensityForest(**QUICK, point_masses="all").fit(X, RNG.poisson(np.exp(X[:, 0])))


@pytest.fixture
def ax():
    return Figure().subplots()


def heads(ax):
    return [line for line in ax.lines if line.get_marker() == "o"]


def test_stems_beside_densities_are_read_off_the_right_axis(mixed, ax):
    laws = mixed.predict_density(NEW)
    laws.plot(ax=ax).figure.draw_without_rendering()
    (right,) = ax.child_axes
    on_page = np.vstack([own.get_transform().transform(own.get_xydata()) for own in heads(ax)])
    read_off = right.transData.inverted().transform(on_page)[:, 1]
    np.testing.assert_allclose(read_off, laws.pmf([0])[:, 0], atol=1e-6)
    assert ax.get_ylim()[0] == 0
    assert not heads(laws.plot([1, 2, 3], level=None, ax=Figure().subplots()))


def test_a_discrete_law_is_stems_alone(discrete, ax):
    laws = discrete.predict_density(NEW)
    laws.plot(level=None, ax=ax)
    assert len(ax.lines) == len(heads(ax)) == 2
    for row, own in enumerate(heads(ax)):
        np.testing.assert_allclose(own.get_ydata(), laws[row].pmf(np.round(own.get_xdata()))[0])
        assert own.get_ydata().sum() > 0.99


def test_heat_maps_show_probabilities(mixed, discrete, ax):
    cells = discrete.plot_along(0, ax=ax).collections[0].get_array()
    np.testing.assert_allclose(cells.sum(axis=0), 1, atol=0.005)
    discs = mixed.plot_along(0, ax=Figure().subplots()).collections[1]
    assert not discs.get_offsets()[:, 1].any()
    assert discs.get_sizes()[0] > 1.3 * discs.get_sizes()[-1]


@pytest.mark.parametrize("name", ["mixed", "discrete"])
def test_calibration_is_flat_across_the_jumps(name, request, ax):
    bars = request.getfixturevalue(name).plot_calibration(ax=ax).containers[0]
    assert stats.chisquare([40 * bar.get_height() for bar in bars]).pvalue > 0.01


def test_stems_leave_a_long_tail_trimmed(quick, ax):
    rng = np.random.default_rng(0)
    X, y = rng.random((200, 1)), rng.lognormal(0, 1.5, 200) * (rng.random(200) < 0.6)
    law = quick(point_masses=[0], transform="log").fit(X, y).predict_density([[0.5]])
    law.plot(level=None, ax=ax).figure.draw_without_rendering()
    assert ax.get_xlim()[0] < 0 < ax.get_xlim()[1] < law.quantile([0.97])[0, 0]


def test_discrete_laws_are_compared_by_their_probabilities(discrete, ax):
    a, b = discrete.predict_density(NEW)
    with pytest.raises(ValueError, match=r"no density to compare.*of='pmf'"):
        contrast(a, b)
    values, heights = a.plot(level=None, minus=b, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(heights, (a.pmf(values) - b.pmf(values))[0])
    assert np.abs(heights).max() > 0.02
