"""The R package and Python give the same bits, and each opens the other's model files."""

import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pygrfdens import DensityForest, load
from pygrfdens.r import to_r

GRIDS = {"automatic": [2, 4, 6], "published": [0.2, 0.5, 0.8], "joint": [[3, 4], [4, 5], [5, 6]]}
RUN = """function(script, package, python, folder, data, new) {
  install.packages(package, folder, repos = NULL, quiet = TRUE, INSTALL_opts = "--no-byte-compile")
  callr::r(source(script)$value, list(folder, data, new),
    libpath = c(folder, .libPaths()), env = c(RETICULATE_PYTHON = python,
    R_SESSION_INITIALIZED = NA, PYTHON_SESSION_INITIALIZED = NA))
}"""


@pytest.fixture(scope="module")
def data():
    draw, n = np.random.default_rng(0), 200
    v, m = draw.uniform(0, 2, n), draw.integers(1, 4, n)
    y = draw.normal(2 * v + m, 0.5)
    columns = {"v": v, "m": m, "g": draw.choice(["b", "é"], n), "y": y, "z": draw.normal(y + 1)}
    columns |= {"u": draw.beta(1 + v, m), "w": draw.uniform(1, 2, n), "id": np.arange(n) // 2}
    frame = pl.DataFrame(columns)
    frame[[1, 50], "v"] = None
    return frame


@pytest.fixture(scope="module")
def models(data):
    automatic = DensityForest(n_estimators=100, random_state=7)
    published = DensityForest.paper(jackknife="paper", n_estimators=200, random_state=7)
    joint = DensityForest(n_estimators=400, n_basis=3, min_samples_leaf=5, mean_features=2)
    joint.set_params(penalty=1e-3, center=False, transform=None, random_state=7)
    return {
        "automatic": automatic.fit(data["v", "m", "g", "y"], "y"),
        "published": published.fit(data["v", "m", "u"], "u"),
        "joint": joint.fit(data["v", "g", "y", "z", "w", "id"], ["y", "z"], "w", "id"),
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shared")


@pytest.fixture(scope="module")
def from_r(r, data, models, folder):
    for name, model in models.items():
        model.save(folder / f"{name}.from_python")
    here = Path(__file__).parent
    paths = here / "r_session.R", here.parents[1] / "r_bridge", sys.executable, folder
    return r(RUN)(*map(str, paths), to_r(data), to_r(data[:4]))


def answer(model, data, name):
    found = model.predict_density(data[:4])
    return np.dstack([found.pdf(GRIDS[name]), found.std_error(GRIDS[name])])


@pytest.mark.parametrize("name", GRIDS)
def test_same_seed_and_data_and_exchanged_files(from_r, data, models, folder, agree, name):
    ours = answer(models[name], data, name)
    fitted, loaded = from_r.rx2(name)
    agree("Densities and errors, fitted in R and in Python", ours, fitted, 0)
    agree("The same, saved in Python and opened in R", ours, loaded, 0)
    opened = answer(load(folder / f"{name}.from_r"), data, name)
    agree("The same, saved in R and opened in Python", opened, fitted, 0)
