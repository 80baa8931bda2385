import numpy as np
import pytest

from pygrfdens import DensityForest

FIXED = {"n_basis": 5, "penalty": 0.02, "min_samples_leaf": 7, "mean_features": 1.5}
UNTUNED = FIXED | {"transform": None, "center": True}


def strong_signal(n_rows, seed, n_features=4):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, n_features))
    mean, scale = 3 * X[:, 0] + 2 * np.sin(2 * np.pi * X[:, 1]), 0.3 + 0.5 * X[:, 2]
    return X, mean + scale * rng.standard_normal(n_rows)


@pytest.mark.parametrize(
    "settings",
    [
        {"n_basis": 5, "center": False, "transform": "log", "n_estimators": 33},
        {"penalty": 0.02, "min_samples_leaf": 7, "center": True, "transform": None},
        {"penalty": 0, "mean_features": 0, "center": False, "transform": None},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The moments")
def test_fixed_settings_stay_fixed(fit, settings):
    X, y = strong_signal(200, 0)
    model = fit(X, np.exp(y), **settings)
    assert {name: getattr(model, name + "_") for name in settings} == settings


def test_tuning_centres_a_strong_signal_and_logs_a_skewed_one(fit):
    X, y = strong_signal(400, 0)
    model = fit(X, np.exp(y))
    assert (model.center_, model.transform_) == (True, "log")


def test_a_weak_signal_keeps_its_centre_and_noise_gets_none(fit):
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((800, 4)), rng.standard_normal(800)
    assert fit(X, 0.25 * X[:, 0] + noise).center_ and not fit(X, noise).center_


def test_no_peak_is_put_in_the_gap_between_two_modes(fit):
    heights = []
    for rng in map(np.random.default_rng, range(4)):
        is_high = rng.random(300) < 0.6
        X, y = 4.0 * is_high + rng.standard_normal(300), 6.0 * is_high + rng.standard_normal(300)
        heights.append(fit(X[:, None], y).predict_density([[1.5], [2.0], [2.5]]).pdf([0, 3, 6]))
    np.testing.assert_allclose(np.mean(heights, axis=(0, 1)), [0.17, 0.004, 0.22], atol=0.035)


def test_the_forest_is_spared_unless_the_shape_moves():
    rng = np.random.default_rng(0)
    X, noise = rng.random((1200, 2)), rng.gamma(3, size=1200) - 3
    flipped = np.where(X[:, 1] > 0.5, noise, -noise)
    fixed, moving = (
        DensityForest(random_state=0, n_jobs=1).fit(X, 9 * X[:, 0] + e) for e in (noise, flipped)
    )
    assert (fixed.min_samples_leaf_, fixed.n_estimators_) == (80, 100)
    low, middle, high = (
        moving.predict_density([[0.5, 0.2], [0.5, 0.8]]).quantile([0.05, 0.5, 0.95]).T
    )
    # Of a gamma law with shape 3, the upper half of this range is 1.95 times the lower.
    np.testing.assert_allclose(np.log((high - middle) / (middle - low)), [-0.67, 0.67], atol=0.3)


def test_tuning_resolves_two_humps(fit):
    rng = np.random.default_rng(0)
    X, y = rng.random((600, 2)), rng.choice([-2, 2], 600) + 0.5 * rng.standard_normal(600)
    left, valley, right = fit(X, y).predict_density(X[:20]).pdf([-2, 0, 2]).mean(axis=0)
    np.testing.assert_allclose([left, right], 0.5 / (0.5 * np.sqrt(2 * np.pi)), rtol=0.2)
    assert valley < 0.03


def test_the_out_of_bag_score_is_not_flattered_by_centring(fit):
    # Many covariates let the centre overfit, which the in-sample score shows.
    gaps, flattery = [], []
    for seed in range(4):
        X, y = strong_signal(400, seed, 12)
        model = fit(X, y, **UNTUNED)
        fresh = model.score(*strong_signal(2000, 100 + seed, 12))
        gaps.append(model.oob_score_ - fresh)
        flattery.append(model.score(X, y) - fresh)
    assert -0.15 < np.mean(gaps) < 0.04
    assert np.mean(flattery) > 0.15


def test_copies_within_a_cluster_do_not_flatter_the_out_of_bag_score(fit):
    (X, y), copies = strong_signal(200, 0), np.repeat(np.arange(200), 4)
    # Exact copies would be found without the clusters.
    jitter = 0.003 * np.random.default_rng(1).standard_normal((800, 5))
    X, y = X[copies] + jitter[:, 1:], y[copies] + jitter[:, 0]
    clustered = fit(X, y, clusters=copies, **UNTUNED)
    naive, fresh = fit(X, y, **UNTUNED), strong_signal(2000, 1)
    assert clustered.oob_score_ < clustered.score(*fresh) + 0.15
    assert naive.oob_score_ > naive.score(*fresh) + 0.5


@pytest.mark.parametrize("penalty", [0.0, 1.0])
def test_an_out_of_bag_density_ignores_the_rows_own_response(penalty, fit):
    rng = np.random.default_rng(0)
    X, y, grid = rng.random((200, 2)), rng.random(200), np.linspace(0, 1, 11)
    settings = FIXED | {"penalty": penalty, "support": (0, 1), "center": False, "transform": None}
    models = [fit(X, np.r_[own, y[1:]], **settings) for own in (0.02, 0.9)]
    held_out = np.ptp([model.oob_density()[0].logpdf(grid) for model in models], axis=0)
    in_sample = np.ptp([model.predict_density(X[:1]).logpdf(grid) for model in models], axis=0)
    assert held_out.max() < 0.05 * in_sample.max()


def test_weights_tilt_the_density_and_their_scale_does_not_matter(fit):
    # Weighting N(m, 1) by exp(y / 2) gives N(m + ½, 1).
    rng = np.random.default_rng(0)
    X = rng.random((1000, 2))
    y = 2 * X[:, 0] + rng.standard_normal(1000)
    means = [fit(X, y, size * np.exp(y / 2), **UNTUNED).predict(X[:200]) for size in (1, 2.0**40)]
    assert np.mean(means[0] - 2 * X[:200, 0]) == pytest.approx(0.5, abs=0.12)
    np.testing.assert_array_equal(*means)


def test_rows_of_weight_zero_leave_no_trace(fit):
    X, y = strong_signal(300, 0)
    used = np.arange(300) % 3 > 0
    dropped = fit(X[used], y[used], **UNTUNED)
    weighted = fit(X, np.where(used, y, 1e6), 1.0 * used, **UNTUNED)
    np.testing.assert_array_equal(weighted.predict(X), dropped.predict(X))
    assert weighted.oob_score_ == dropped.oob_score_


def test_a_few_clusters_do_not_hide_a_covariate_that_matters():
    rng, school = np.random.default_rng(1), np.arange(300) // 30
    X = np.column_stack([rng.normal(size=(300, 3)), school % 2])
    y = 0.3 * X[:, 0] + 0.7 * X[:, 3] + 0.45 * rng.normal(size=10)[school] + rng.normal(size=300)
    model = DensityForest(n_estimators=100, random_state=0, n_jobs=1).fit(X, y, clusters=school)
    untreated, treated = model.predict([[0, 0, 0, 0], [0, 0, 0, 1]])
    assert treated - untreated > 0.6 * (y[X[:, 3] == 1].mean() - y[X[:, 3] == 0].mean())
