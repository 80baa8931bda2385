"""Shapley contributions, against enumeration through the public predictions and against shap."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import matplotlib
import numpy as np
import polars as pl
import pytest

from pygrfdens import Censored, DensityWarning, QuadraticBoundary, load, use_executor
from pygrfdens.predictions.explanations import shapley

matplotlib.use("Agg")
NEW = pl.DataFrame({"age": [25.0, 55.0], "region": ["north", "east"]})


def parts(explanation, n_rows):
    """Contributions, (m, g, d), and baselines, (m, g)."""
    table = explanation.to_polars()
    shape = (n_rows, -1, table["covariate"].n_unique())
    found, baselines = (table[n].to_numpy().reshape(shape) for n in ("contribution", "baseline"))
    return found, baselines[..., 0]


def totals(explanation, n_rows):
    found, baselines = parts(explanation, n_rows)
    return found.sum(axis=2) + baselines


def by_every_order(predict, row, train, background):
    """Shapley's definition, for one row as a dict: shape (g, d)."""
    table, orders = train[background["row"]].select(*row), list(permutations(row))

    def worth(kept):
        mixed = table.with_columns(pl.lit(row[n], table.schema[n]).alias(n) for n in kept)
        return background["weight"].to_numpy() @ predict(mixed)

    known = {kept: worth(kept) for kept in {frozenset(o[:k]) for o in orders for k in range(4)}}
    before = [[frozenset(order[: order.index(name)]) for order in orders] for name in row]
    steps = [[known[s | {n}] - known[s] for s in own] for n, own in zip(row, before, strict=True)]
    return np.mean(steps, axis=1).T


@pytest.fixture(scope="module")
def model(quick, wages):
    return quick(transform="log").fit(wages, "wage")


@pytest.fixture(scope="module")
def wide(quick):
    """Seven covariates, of which three interact, one sets the spread and three do nothing."""
    rng = np.random.default_rng(0)
    X = rng.random((600, 7))
    y = 8 * X[:, 0] * X[:, 1] * X[:, 2] + (0.1 + 2 * X[:, 3]) * rng.standard_normal(600)
    return quick(mean_features=5).fit(X, y), X


@pytest.mark.parametrize(
    ("of", "grid", "predict"),
    [
        ("mean", None, lambda d: d.mean()[:, None]),
        ("quantile", [0.1, 0.9], lambda d: d.quantile([0.1, 0.9])),
        (lambda d, y: d.sf(y) ** 2, [3.0], lambda d: d.sf([3.0]) ** 2),
    ],
)
def test_few_covariates_follow_shapleys_definition(quick, wages, of, grid, predict):
    train = wages.with_columns(hours=np.arange(240.0) % 7)
    model, row = quick().fit(train, "wage"), {"age": 50.0, "region": "north", "hours": 2.0}
    found = model.explain(pl.DataFrame(row), of, grid, n_background=12)
    truth = by_every_order(
        lambda X: predict(model.predict_density(X)), row, train, found.background()
    )
    np.testing.assert_allclose(parts(found, 1)[0][0], truth, atol=1e-9)


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
@pytest.mark.parametrize(
    "row",
    [
        {"age": None, "region": "north"},
        {"age": 30.0, "region": "west"},
        {"age": 90.0, "region": "east"},
    ],
    ids=["gap", "unseen level", "past the range"],
)
def test_rows_unlike_training_are_mixed_as_predict_takes_them(model, wages, row):
    found = model.explain(pl.DataFrame([row], NEW.schema), "std", n_background=4)
    truth = by_every_order(
        lambda X: model.predict_density(X).std()[:, None], row, wages, found.background()
    )
    np.testing.assert_allclose(parts(found, 1)[0][0], truth, atol=1e-9)
    assert found.to_polars()["value"].to_list() == [v and str(v) for v in row.values()]


def test_sampled_orders_agree_with_shaps_enumeration(wide):
    shap = pytest.importorskip("shap")
    (model, X), new = wide, np.array([[0.9, 0.8, 0.9, 0.5, 0.2, 0.7, 0.4]])
    found = model.explain(new, n_background=40)
    rows, weights = found.background().to_numpy().T
    rows = rows.astype(int)
    background = np.repeat(X[rows], np.rint(40 * weights).astype(int), axis=0)
    # With 2⁷ samples it enumerates all coalitions, and unlike shap's Exact it compiles nothing.
    peer = shap.KernelExplainer(model.predict, background)
    truth = peer.shap_values(new, nsamples=2**7, l1_reg=False, silent=True)
    contributions, baseline = parts(found, 1)
    assert baseline[0] == pytest.approx(peer.expected_value)
    np.testing.assert_allclose(contributions[0], truth, atol=0.08 * truth.max())


def test_the_mean_and_the_spread_have_their_own_covariates(wide):
    model, X = wide
    means, spreads = (model.explain(X[:20], of, n_background=8) for of in ("mean", "std"))
    np.testing.assert_allclose(totals(means, 20)[:, 0], model.predict(X[:20]))
    assert set(np.argsort(np.abs(parts(means, 20)[0]).mean(axis=(0, 1)))[-3:]) == {0, 1, 2}
    assert np.abs(parts(spreads, 20)[0]).mean(axis=(0, 1)).argmax() == 3


def test_a_small_background_stands_for_the_weighted_table(quick, wages):
    weights = np.where(wages["region"] == "north", 10.0, 1.0) * (np.arange(240) >= 40)
    model = quick().fit(wages, "wage", sample_weight=weights)
    small, whole = (model.explain(NEW, n_background=size) for size in (8, 200))
    assert small.background()["row"].min() >= 40
    np.testing.assert_allclose(whole.background()["weight"], weights[40:] / weights.sum())
    assert parts(whole, 2)[1] == pytest.approx(np.average(model.predict(wages), weights=weights))
    for found, truth in zip(parts(small, 2), parts(whole, 2), strict=True):
        np.testing.assert_allclose(found, truth, atol=0.15)  # unweighted, they are 0.8 apart


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
@pytest.mark.parametrize("kind", ["zeros", "counts", "censored", "joint", "boundary"])
def test_contributions_add_up_for_every_kind_of_response(quick, line, kind):
    X, y = line(150)
    settings, y, of, asked = {
        "zeros": ({}, np.maximum(y - 1, 0), "pmf", {}),
        "counts": ({"point_masses": "all"}, np.abs(y).round(), "pmf", {}),
        "censored": ({}, Censored(np.minimum(y, 2.5), y < 2.5), "sf", {}),
        "joint": ({}, np.column_stack([y[::-1], y]), "cdf", {"response": 1}),
        "boundary": ({"support": (None, QuadraticBoundary(n_cells=1))}, y, "cdf", {}),
    }[kind]
    model, grid = quick(**settings).fit(X, y), np.array([[0.0, 1.0], [2.0, 0.0], [1.0, 1.0]])
    densities = model.predict_density(X[:3])
    densities = densities.marginal(1) if asked else densities
    found = model.explain(X[:3], of, grid, n_background=6, **asked)
    np.testing.assert_allclose(totals(found, 3), getattr(densities, of)(grid), atol=1e-10)
    assert found.to_polars()["at"].to_list() == np.repeat(grid, 2).tolist()


def test_a_function_sees_the_rows_in_their_order(model, monkeypatch):
    monkeypatch.setattr(shapley, "_ROWS_PER_TASK", 7)
    factors = np.array([[1.0], [-10.0]])
    scaled = model.explain(NEW, lambda d, p: factors * d.quantile(p), [0.5], n_background=5)
    plain = model.explain(NEW, "quantile", 0.5, n_background=5)
    np.testing.assert_allclose(parts(scaled, 2)[0], factors[..., None] * parts(plain, 2)[0])


def test_files_threads_executors_and_other_rows_change_nothing(wide, tmp_path):
    model, X = wide
    expected = model.explain(X[:30], n_background=8).to_polars()
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model").set_params(n_jobs=2)
    assert loaded.explain(X[:30], n_background=8).to_polars().equals(expected)
    with ThreadPoolExecutor(2) as pool, use_executor(pool):
        found = model.explain(X[:30], n_background=8)
    assert pickle.loads(pickle.dumps(found)).to_polars().equals(expected)
    alone = model.explain(X[:1], n_background=8).to_polars()
    np.testing.assert_allclose(alone["contribution"], expected["contribution"][:7], atol=1e-12)
    assert expected.columns == ["row", "covariate", "value", "contribution", "baseline"]
    assert expected["value"].to_list() == X[:30].ravel().tolist()
    assert model.explain(X[:0]).to_polars().schema == expected.schema


def test_what_cannot_be_explained_is_refused(quick, line, model):
    X, y = line(60)
    with pytest.raises(ValueError, match="function in support"):
        quick(support=(lambda X: X[:, 0] - 9, None)).fit(X, y).explain(X)
    with pytest.raises(ValueError, match="response must be"):
        quick().fit(X, np.column_stack([y, y[::-1]])).explain(X)
    with pytest.raises(ValueError, match="'hazard' is not finite for row 0"):
        quick(support=(-9, 9)).fit(X, y).explain(X[:1], "hazard", [10.0])
    with pytest.raises(ValueError, match="n_background must be"):
        model.explain(NEW, n_background=0)
    with pytest.warns(DensityWarning, match="unseen") as caught:
        model.explain({"age": [30.0], "region": ["west"]}, n_background=2)
    assert len(caught) == 1


def test_plots_draw_the_contributions(model):
    found = model.explain(NEW, n_background=8)
    contributions, baselines = parts(found, 2)
    ax = found.plot(row=1)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    widths = dict(zip(labels, (bar.get_width() for bar in ax.patches), strict=True))
    assert [widths["age = 55"], widths["region = east"]] == pytest.approx(contributions[1, 0])
    assert ax.patches[0].get_x() == pytest.approx(baselines[1, 0])
    dots = np.concatenate([own.get_offsets()[:, 0] for own in found.plot().collections])
    assert sorted(dots) == pytest.approx(sorted(contributions.ravel()))
    curves = model.explain(NEW, "pdf", n_background=2)
    assert len(curves.plot(row=0).lines[0].get_xdata()) == 101
    with pytest.raises(ValueError, match="its own grid"):
        curves.plot()
    matplotlib.pyplot.close("all")


def test_results_show_themselves_briefly_and_safely(quick, wages):
    model = quick().fit(wages.rename({"age": "<age>", "wage": "<b>"}), "<b>")
    new = wages.rename({"age": "<age>"})
    found, densities = model.explain(new[:1], "quantile", 0.9), model.predict_density(new)
    assert "0.9 quantile of <b>" in repr(found)
    assert f"prediction {densities.quantile(0.9)[0, 0]:.6g}" in repr(found)
    assert "&lt;age&gt; = " in found._repr_html_()
    html = densities._repr_html_()
    assert f"<td>{densities.median()[4]:.4g}</td>" in html
    assert "235 more" in html and "<b>" not in html
    assert "0 rows" in densities[:0]._repr_html_()
    assert "averaged" in densities.average()._repr_html_()
    assert "DensityForest" in model._repr_html_()
    assert not model._computed
    assert "<th>std_error</th>" in model.effect("region")._repr_html_()
