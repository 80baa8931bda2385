import numpy as np

from pygrfdens.baselines import KernelDensityRatio
from pygrfdens.datasets import D3


def test_the_oracle_kernel_estimator(reference, agree):
    X, y = D3.sample(1000, 0)
    queries, grid = np.array([[0.5] * 4, [0.45, 0.55, 0.4, 0.9]]), np.linspace(0.1, 0.9, 9)
    model = KernelDensityRatio(columns=[0, 1, 2]).fit(X, y)
    sample = np.column_stack([y, X[:, :3]])
    label = "Kernel bandwidths, against base R"
    agree(label, model.joint_bandwidths_, reference("bandwidths", sample), 1e-10)
    agree(label, model.marginal_bandwidths_, reference("bandwidths", X[:, :3]), 1e-10)
    expected = reference("kernel_ratio", sample, queries[:, :3], grid)
    agree("Kernel densities, against base R", model.pdf(grid, queries), expected, 1e-10)


def test_the_kernel_is_kernsmooths_triweight(reference, agree):
    # Far-apart values of x leave only the query's own half in its window. The ratio is then that
    # half's kernel density, times the ratio of the two bandwidths of x.
    y, x = D3.sample(400, 1)[1], np.repeat([0.0, 1.0], 200)
    model, grid = KernelDensityRatio().fit(x[:, None], y), np.linspace(-0.5, 1.5, 4001)
    (of_y, above), (below,) = model.joint_bandwidths_, model.marginal_bandwidths_
    ours = model.pdf(grid, [[0.0]])[0] * above / below
    expected = reference("binned_density", y[:200], float(of_y), grid)
    agree("Triweight kernel, against `KernSmooth::bkde`", ours, expected, 1e-4)
