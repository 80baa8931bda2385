from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from pygrfdens._runtime.types import DensityWarning
from pygrfdens.datasets import load_timber
from pygrfdens.responses.envelope import fit_envelope


def fit(X, y, side="upper", n_cells=2):
    return fit_envelope(X, y, side, n_cells, [f"x{j}" for j in range(X.shape[1])])


def dome(X):
    return 3 + X[:, 0] - 2 * X[:, 0] ** 2 + X[:, 0] * X[:, 1]


def under_dome(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, dome(X) - rng.random(n)


@pytest.mark.parametrize(("side", "shift"), [("upper", 0), ("lower", -1)])
def test_recovers_a_quadratic_edge(side, shift):
    queries = np.random.default_rng(1).random((200, 2))
    fitted = fit(*under_dome(20_000), side).at(queries)
    np.testing.assert_allclose(fitted, dome(queries) + shift, atol=0.02)


def test_area_is_the_least_among_all_covering_parabolas():
    rng = np.random.default_rng(2)
    x, y = np.linspace(0, 1, 15), rng.random(15)
    # An optimum passes through three of the points.
    parabolas = [np.polyfit(x[list(t)], y[list(t)], 2) for t in combinations(range(15), 3)]
    areas = [p @ [1 / 3, 1 / 2, 1] for p in parabolas if (np.polyval(p, x) >= y - 1e-9).all()]
    envelope = fit(x[:, None], y, n_cells=1)
    assert envelope.objective[0] == pytest.approx(min(areas))
    midpoints = (np.arange(2000)[:, None] + 0.5) / 2000
    assert envelope.at(midpoints).mean() == pytest.approx(min(areas))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e15, 0), (1, 1e9)])
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_contains_and_touches_the_training_points_at_any_scale(scale, offset, side, sign):
    X, y = under_dome(600)
    X, y = X * scale + offset, y * scale + offset
    envelope = fit(X, y, side, n_cells=3)
    gaps = sign * (envelope.at(X) - y)
    assert gaps.min() >= 0
    assert np.count_nonzero(gaps < 1e-5 * scale) >= 9 * 6
    one_by_one = [envelope.at(row[None])[0] for row in X[:50]]
    np.testing.assert_array_equal(one_by_one, envelope.at(X)[:50])


def test_cells_meet_at_the_midpoint_of_the_range():
    x = np.linspace(10, 14, 41)[:, None]
    envelope = fit(x, (x[:, 0] > 11.95).astype(float))
    np.testing.assert_allclose(envelope.at(np.array([[11.99], [12.01]])), [0, 1], atol=1e-9)


def test_unbounded_timber_cells_minimise_the_mean_over_their_points():
    volume, appraisal, bid = load_timber().select("volume", "appraisal", "bid").to_numpy().T
    X, y = np.log(np.column_stack([volume, appraisal / volume])), np.log(bid)
    envelope = fit(X, y)
    assert envelope.unbounded.sum() == 2
    assert (envelope.at(X) >= y).all()
    points = np.unique(X, axis=0)
    cells = (points >= (X.min(axis=0) + X.max(axis=0)) / 2) @ [2, 1]
    for cell in np.flatnonzero(envelope.unbounded):
        assert envelope.at(points[cells == cell]).mean() == pytest.approx(envelope.objective[cell])


def test_sparse_cells_lower_their_degree_and_empty_ones_take_the_extreme():
    x = np.concatenate([np.linspace(0, 0.9, 10), np.linspace(1.1, 1.9, 4), [3.5, 4]])
    envelope = fit(x[:, None], x, n_cells=4)
    assert envelope.degree.tolist() == [2, 1, -1, 0]
    np.testing.assert_allclose(envelope.at(np.array([[1.5], [2.5], [3.2]])), [1.5, 4, 4])
    assert fit(x[:, None], x, "lower", n_cells=4).at(np.array([[2.5]])) == 0


def test_queries_outside_the_box_move_to_its_nearest_point():
    X, y = under_dome(300)
    far, edge = fit(X, y).at(np.array([[1e300, 0.3], [X[:, 0].max(), 0.3]]))
    assert far == edge


def test_constant_covariates_play_no_part():
    X, y = under_dome(300)
    padded = np.column_stack([np.ones(300), X])
    np.testing.assert_array_equal(fit(padded, y).at(padded), fit(X, y).at(X))
    flat = fit(padded[:, :1], y)
    flat.validate(1)
    assert (flat.at(X[:, :1]) == y.max()).all()


def test_a_binary_covariate_does_not_cost_the_others_their_curve():
    x, flag = np.tile(np.linspace(0, 1, 30), 2), np.repeat([0.0, 1.0], 30)
    X, y = np.column_stack([x, flag]), flag - x**2
    np.testing.assert_allclose(fit(X, y).at(X), y, atol=1e-9)


def test_collinear_covariates_give_constants():
    x = np.linspace(0, 1, 100)
    envelope = fit(np.column_stack([x, 2 * x]), x, n_cells=1)
    assert envelope.at(np.array([[0.0, 2.0]])) == 1


def test_warns_when_most_rows_are_alone_in_their_cell():
    with pytest.warns(DensityWarning, match="nearly alone"):
        fit(*under_dome(100), n_cells=20)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("columns", lambda array: array + 1),
        ("columns", lambda array: array.astype(float)),
        ("low", lambda array: array + 5),
        ("n_cells", lambda array: -array),
        ("coefficients", lambda array: array[:-1]),
        ("coefficients", lambda array: array * np.nan),
    ],
)
def test_validate_names_the_damaged_array(name, damage):
    envelope = fit(*under_dome(100))
    envelope.validate(2)
    with pytest.raises(ValueError, match=name):
        replace(envelope, **{name: damage(getattr(envelope, name))}).validate(2)
