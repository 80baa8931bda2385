import numpy as np

from pygrfdens import DensityForest
from pygrfdens.datasets import D2
from pygrfdens.inference.jackknife import Groups

GRID = np.linspace(0.05, 0.95, 7)
QUERIES = np.array([[0.5] * 4, [0.2, 0.8, 0.3, 0.6]])
N_ROWS, N_BASIS = 300, 5


def grow(**settings):
    """An estimator, its model, the queries' leaves and their tree means (queries, trees, 1 + J)."""
    estimator = DensityForest.paper(
        n_basis=N_BASIS, n_estimators=200, min_samples_leaf=2, random_state=0, **settings
    ).fit(*D2.sample(N_ROWS, 0))
    model = estimator._fitted.model
    leaves = model.locate(estimator._fitted.query(QUERIES)).leaves
    means = model.forest.tree_means(leaves, model.outcomes)[..., : 1 + N_BASIS]
    assert (means[..., 0] == 0).any(axis=1).all(), "small leaves should leave some of them empty"
    return estimator, model, leaves, means


def test_algorithm_2(reference, agree):
    # With so few rows deleted, trees besides the two planted ones avoid each set.
    estimator, model, _, means = grow(jackknife="paper", n_deleted=15, n_deleted_sets=40)
    subsampling = model.forest.subsampling
    drawn = np.unpackbits(model.forest.trees.in_bag, axis=1, count=N_ROWS, bitorder="little")
    deleted = np.array([subsampling.deleted_units(seed) for seed in subsampling.group_seeds()])
    assert deleted.shape == (40, 15)
    assert (drawn.sum(axis=1) == N_ROWS // 5).all()
    expected = []
    for own in means:
        fit = reference("match_moments", reference("forest_moments", own))
        slopes = reference("sensitivity", fit, GRID)
        expected.append(np.array(reference("feasible_error", own, drawn, deleted + 1, slopes)))
    found = estimator.predict_density(QUERIES).std_error(GRID)
    agree("Standard errors of Algorithm 2, from tree means", found, expected, 1e-6, relative=True)


def test_covariances_between_and_within_groups(reference, agree):
    _, model, leaves, means = grow()
    scatter = Groups.of(model).scatter(leaves)
    for row, own in enumerate(means):
        expected = reference("group_covariances", own, model.forest.subsampling.groups)
        for kind in ("between", "within"):
            label = f"Covariance {kind} groups of trees, against `lm`"
            agree(label, getattr(scatter, kind)[row], expected.rx2(kind), 1e-12)
