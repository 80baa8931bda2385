"""A response with zeros or a cap: a probability for each pile, and a density for the rest."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pygrfdens
from pygrfdens import DensityForest, QuadraticBoundary

QUICK = {"n_estimators": 100, "random_state": 0, "n_jobs": 1}
FIXED = QUICK | {"center": False, "n_basis": 6, "penalty": 0.01, "min_samples_leaf": 15}
RNG = np.random.default_rng(0)
X, NEW = RNG.random((900, 3)), RNG.random((40, 3))
LATENT = 4 * X[:, 0] - 1 + RNG.standard_normal(900)
CENSORED = np.clip(LATENT, 0, 3)
ZEROS = np.maximum(LATENT, 0)[:300]


@pytest.fixture(scope="module")
def model():
    return DensityForest(**QUICK).fit(X, CENSORED)


@pytest.fixture(scope="module")
def laws(model):
    return model.predict_density(NEW)


def test_both_piles_are_found_and_follow_the_truth(model, laws):
    assert model.point_masses_.tolist() == [0, 3]
    assert f"0 ({np.mean(CENSORED == 0):.1%} of rows)" in model.summary()
    index = 4 * NEW[:, :1] - 1
    truth = np.hstack([special.ndtr(-index), special.ndtr(index - 3)])
    assert np.abs(laws.pmf([0, 3]) - truth).mean() < 0.03
    assert not laws.pmf([-1, 1e-9, 1.5, np.inf]).any()
    np.testing.assert_array_equal(laws.cdf([-1e-9, 3]), [[0, 1]] * len(NEW))
    np.testing.assert_array_equal(laws.quantile([0, 1]), [[0, 3]] * len(NEW))


def test_the_parts_add_up_to_the_whole_law(laws):
    grid = np.linspace(0, 3, 4001)
    heights, (zero, cap) = laws.pdf(grid), laws.pmf([0, 3]).T
    below = zero[:, None] + integrate.cumulative_simpson(heights, x=grid, initial=0)
    np.testing.assert_allclose(below[:, -1] + cap, 1, atol=1e-6)
    np.testing.assert_allclose(laws.cdf(grid[:-1:100]), below[:, :-1:100], atol=1e-6)
    first, second = (integrate.simpson(heights * grid**k, x=grid) + cap * 3**k for k in (1, 2))
    np.testing.assert_allclose(laws.mean(), first, atol=1e-5)
    np.testing.assert_allclose(laws.var(), second - first**2, atol=1e-5)
    rest, mode = 1 - zero - cap, laws.mode()
    on_mass = np.maximum(zero, cap) >= rest
    np.testing.assert_array_equal(mode[on_mass], np.where(zero >= cap, 0, 3)[on_mass])
    # By height, since two peaks may all but tie.
    found = laws.pdf(mode.clip(1e-9, 3 - 1e-9)[:, None])[:, 0]
    np.testing.assert_allclose(found[~on_mass], heights.max(axis=1)[~on_mass], rtol=1e-3)


def assert_quantiles_invert_the_cdf(laws):
    levels = np.linspace(0.005, 0.995, 60)
    found = laws.quantile(levels)
    assert np.all(np.diff(found) >= 0)
    assert np.all(laws.cdf(found) >= levels - 1e-9)
    assert np.all(laws.cdf(found) - laws.pmf(found) <= levels + 1e-9)


def test_quantiles_and_draws_land_on_the_piles(laws):
    assert_quantiles_invert_the_cdf(laws)
    draws = laws[:5].sample(4000, random_state=0)
    np.testing.assert_allclose(np.mean(draws == 0, axis=1), laws[:5].pmf([0])[:, 0], atol=0.03)


def test_a_region_takes_the_piles_first(laws):
    table = laws.highest_density_region(0.9).to_pandas()
    for row, own in table.groupby("row"):
        law, points = laws[row], own[own.lower == own.upper]
        spans = own[own.lower < own.upper]
        np.testing.assert_allclose(points.mass, law.pmf(points.lower)[0])
        inside = law.cdf(spans.upper) - law.pmf(spans.upper) - law.cdf(spans.lower)
        np.testing.assert_allclose(spans.mass, inside[0], atol=1e-6)
        assert own.mass.sum() == pytest.approx(0.9, abs=1e-3) or (
            spans.empty and own.mass.sum() > 0.9
        )
    assert table.row.nunique() == len(NEW)


def test_scores_are_log_probabilities_on_the_piles(model, laws):
    y = np.resize([0, 1.2, 3, -0.5], len(NEW))[:, None]
    with np.errstate(divide="ignore"):
        expected = np.log(np.where(np.isin(y, [0, 3]), laws.pmf(y), laws.pdf(y)))
    np.testing.assert_allclose(model.score_samples(NEW, y[:, 0]), expected[:, 0])
    index = 4 * X[:, 0] - 1
    piled = [special.log_ndtr(-index), special.log_ndtr(index - 3)]
    best = np.select([CENSORED == 0, CENSORED == 3], piled, stats.norm.logpdf(CENSORED, index))
    assert best.mean() - 0.06 < model.oob_score_ < best.mean() + 0.01
    assert model.feature_importances_[0] > 0.9
    assert float(model.summary().split("gain ")[1].split()[0]) > 0.3


def test_a_probability_has_an_error_and_a_band(laws):
    band = laws.confidence_band([0, 1.5], of="pmf").to_pandas()
    on, off = band[band.y == 0], band[band.y == 1.5]
    assert (off[["pmf", "std_error", "lower", "upper"]] == 0).all(axis=None)
    assert np.all((on.lower >= 0) & (on.lower < on.pmf) & (on.pmf < on.upper) & (on.upper <= 1))
    # Near p = ½ a logit of 900 rows errs by about 0.03.
    assert 0.015 < on.std_error[np.abs(on.pmf - 0.5) < 0.2].mean() < 0.07
    assert laws.confidence_band(of="pmf")["y"][:2].to_list() == [0, 3]
    quantiles = laws.confidence_band([0.1, 0.9], of="quantile")
    assert (quantiles["lower"].min(), quantiles["upper"].max()) == (0, 3)


def test_forest_weights_cover_the_rows_on_the_piles(model):
    weights = model.forest_weights(NEW)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert np.abs(weights @ (CENSORED == 0) - special.ndtr(1 - 4 * NEW[:, 0])).mean() < 0.06


def test_it_survives_a_file_and_a_pickle(model, laws, tmp_path):
    model.save(tmp_path / "model")
    for copy in (pygrfdens.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.point_masses_, [0, 3])
        np.testing.assert_array_equal(copy.predict_density(NEW).cdf([0, 1]), laws.cdf([0, 1]))


def test_a_pile_inside_the_range_bounds_nothing():
    y = np.where(np.abs(LATENT) < 0.6, 0, LATENT)[:400]
    model = DensityForest(**FIXED).fit(X[:400], y)
    laws = model.predict_density(NEW)
    assert model.point_masses_.tolist() == [0]
    assert np.all(np.isinf(laws.quantile([0, 1])))
    np.testing.assert_allclose(np.diff(laws.cdf([-1e-12, 0])), laws.pmf([0]), atol=1e-9)
    assert_quantiles_invert_the_cdf(laws)


@pytest.mark.parametrize("transform", ["auto", "log"])
def test_the_rest_takes_the_log_when_only_zeros_stood_in_its_way(transform):
    y = np.where(X[:, 1] < 0.3, 0, np.exp(1.5 * LATENT))[:400]
    model = DensityForest(**FIXED, transform=transform).fit(X[:400], y)
    assert model.transform_ == "log"
    assert model.predict_density(NEW).quantile([0]).min() == 0


def test_a_declared_support_replaces_the_piles_bound():
    laws = DensityForest(**FIXED, support=(-1, None)).fit(X[:300], ZEROS).predict_density(NEW)
    assert np.all(laws.quantile([0]) == -1) and np.all(laws.cdf([-1e-3]) > 0)
    with pytest.raises(ValueError, match="outside support"):
        DensityForest(**FIXED, support=(1e-9, None)).fit(X[:300], ZEROS)


def test_a_moving_bound_rules_a_pile_out_but_a_fitted_boundary_does_not():
    def cap(rows):
        return 1 + 4 * rows[:, 1]

    y = np.where((X[:, 2] < 0.4) & (cap(X) > 2), 2, RNG.random(900) * cap(X))[:400]
    laws = DensityForest(**FIXED, support=(0, cap)).fit(X[:400], y).predict_density(NEW)
    np.testing.assert_array_equal(laws.pmf([2])[:, 0] > 0, cap(NEW) >= 2)
    y = np.where(X[:, 2] < 0.4, 0, 5 + RNG.random(900))[:400]
    model = DensityForest(**FIXED, support=(QuadraticBoundary(n_cells=1), None)).fit(X[:400], y)
    assert model.predict_density(NEW).pmf([0]).min() > 0


def test_rounding_error_does_not_split_a_pile():
    y = np.where(LATENT < 0.3, np.resize([0.3, 0.1 + 0.2, 0.3, 0.7 - 0.4], 900), LATENT)[:300]
    model = DensityForest(**FIXED).fit(X[:300], y)
    assert model.point_masses_.tolist() == [0.3]
    assert np.all(model.score_samples(X[:300], y) > -15)
    single = DensityForest(**FIXED).fit(X[:300], y.astype(np.float32)).predict_density(NEW)
    assert single.pmf([0.3]).min() > 0


def test_weights_count_and_weight_zero_drops_a_row():
    y = np.where(RNG.random(300) < 0.5, 0, RNG.random(300))
    weights = np.where(y == 0, 4.0, 1.0) * (np.arange(300) >= 20)
    model = DensityForest(**FIXED).fit(X[:300], y, weights)
    chance = model.predict_density(NEW).pmf([0])
    assert chance.mean() == pytest.approx(np.average(y == 0, weights=weights), abs=0.03)
    dropped = DensityForest(**FIXED).fit(X[20:300], y[20:], weights[20:])
    np.testing.assert_array_equal(dropped.predict_density(NEW).pmf([0]), chance)
    assert len(model.oob_density()) == 300


def test_out_of_bag_rows_never_meet_their_cluster():
    draw, cluster = np.random.default_rng(1), np.repeat(np.arange(60), 8)
    level = draw.random(60)[cluster]
    chance = np.where(draw.random(60) < 0.5, 0.05, 0.8)[cluster]
    y = np.where(draw.random(480) < chance, 0, level + 0.02 * draw.random(480))
    settings = FIXED | {"min_samples_leaf": 2}
    rows = draw.random((60, 3))[cluster]
    laws = DensityForest(**settings).fit(rows, y, clusters=cluster).oob_density()
    zero = laws.pmf([0])[:, 0]
    assert np.corrcoef(zero, chance)[0, 1] < 0.4
    assert np.corrcoef((laws.mean() / (1 - zero))[y == 0], level[y == 0])[0, 1] < 0.4


def test_none_and_calls_that_cannot_have_point_masses_smooth_with_a_warning():
    both = np.column_stack([ZEROS, X[:300, 2] + RNG.random(300)])
    cases = [
        ({"point_masses": None}, ZEROS, r"use point_masses=\[0\]"),
        ({"jackknife": "paper"}, ZEROS, "jackknife='groups'"),
        ({}, both, "fit that response alone"),
        ({}, np.round(ZEROS), "point_masses='all'"),
    ]
    for settings, y, cure in cases:
        with pytest.warns(UserWarning, match=cure):
            assert not len(DensityForest(**FIXED | settings).fit(X[:300], y).point_masses_)
    assert DensityForest.paper().point_masses is None


def test_a_continuous_response_is_fitted_as_without_the_option():
    fits = (DensityForest(**FIXED, point_masses=own).fit(X, LATENT) for own in ("auto", None, []))
    first, *others = (own.predict_density(NEW) for own in fits)
    assert not first.pmf([LATENT[0]]).any()
    for other in others:
        np.testing.assert_array_equal(other.pdf([0, 1]), first.pdf([0, 1]))


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"point_masses": [0, 7]}, ZEROS, "lists 7, which the response 'y' never equals"),
        ({"point_masses": "zeros"}, ZEROS, "point_masses must be"),
        ({"point_masses": [np.nan]}, ZEROS, "point_masses must be"),
        ({"point_masses": True}, ZEROS, "point_masses must be"),
        ({"point_masses": range(99)}, ZEROS, "over the limit"),
        ({"point_masses": [0]}, np.r_[np.zeros(297), 1, 2, 3], r"leaves 3 row\(s\)"),
        ({"point_masses": [0], "jackknife": "paper"}, ZEROS, "jackknife='paper' cannot"),
        ({"point_masses": "all"}, np.c_[ZEROS, ZEROS**2], "one response, not 2"),
        ({"point_masses": "all"}, LATENT[:300], "needs a discrete response"),
        ({"point_masses": "all", "support": (0, len)}, np.round(ZEROS), "no support that moves"),
    ],
)
def test_refusals(settings, y, message):
    with pytest.raises(ValueError, match=message):
        DensityForest(**FIXED | settings).fit(pd.DataFrame(X[:300]), y)


def test_an_unknown_covariate_is_integrated_out(model):
    laws = model.predict_density([[np.nan, 0.5, 0.5], [0.9, 0.5, 0.5]])
    shares = [np.mean(CENSORED == 0), np.mean(CENSORED == 3)]
    np.testing.assert_allclose(laws.pmf([0, 3])[0], shares, atol=0.05)
    assert laws.cdf([1.5])[0, 0] == pytest.approx(np.mean(CENSORED <= 1.5), abs=0.06)
    np.testing.assert_array_equal(laws.mean()[1], model.predict([[0.9, 0.5, 0.5]]))


def test_an_executor_gives_the_same_bits():
    def answers(n_jobs):
        model = DensityForest(**FIXED | {"n_jobs": n_jobs}).fit(X[:300], ZEROS)
        return model.predict_density(NEW).confidence_band([0, 1], of="cdf").to_numpy()

    with ThreadPoolExecutor(2) as pool, pygrfdens.use_executor(pool):
        remote = answers(2)
    np.testing.assert_array_equal(remote, answers(1))


def test_too_few_clusters_smooth_unless_point_masses_are_asked_for():
    clusters = np.arange(300) % 3
    with pytest.warns(UserWarning, match="give at least 4 clusters"):
        DensityForest(**FIXED).fit(X[:300], ZEROS, clusters=clusters)
    with pytest.raises(ValueError, match="needs at least 4 clusters, not 3"):
        DensityForest(**FIXED, point_masses=[0]).fit(X[:300], ZEROS, clusters=clusters)


def test_log_odds_may_be_linear_in_a_skewed_covariate():
    draw = np.random.default_rng(2)
    rows = draw.lognormal(0, 0.7, (3000, 2))
    truth = special.expit(4 * (rows[:, 0] - rows[:, 1] - 1))
    y = np.where(draw.random(3000) < truth, 0, draw.random(3000))
    found = DensityForest(**FIXED).fit(rows[:500], y[:500]).predict_density(rows).pmf([0])[:, 0]
    assert np.abs(found - truth).mean() < 0.02
