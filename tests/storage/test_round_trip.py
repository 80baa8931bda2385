"""What is saved comes back, and a save that fails does no harm."""

import datetime as dt
import os
import stat
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from pygrfdens import DensityForest, QuadraticBoundary, load

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
RNG = np.random.default_rng(0)
FRAME = pl.DataFrame(
    {
        "x": RNG.random(120),
        "größe": np.where(RNG.random(120) < 0.2, np.nan, RNG.random(120)),
        "kind": RNG.choice(["a", "b", "ç"], 120),
        "day": [dt.date(2024, 1, 1) + dt.timedelta(k) for k in range(120)],
        "clock": [dt.time(k % 24) for k in range(120)],
        "serial": 2**62 + RNG.permutation(120),
    }
)
Y = RNG.beta(1 + 3 * FRAME["x"].to_numpy(), 2)
PAIR = {"y": {"a": Y, "b": Y + RNG.random(120)}}
BOX = {"day": (dt.date(2024, 1, 3), np.inf), "clock": (dt.time(0), None), 0: (-1, 2)}
CASES = {
    "defaults": (DensityForest(n_estimators=100, center=False, random_state=0), {}),
    "paper": (
        DensityForest.paper(n_estimators=100, max_samples=60, jackknife="paper", random_state=0),
        {},
    ),
    "centred log": ({"center": True, "transform": "log"}, {"clusters": np.arange(120) % 4}),
    "weighted": ({"support": ("min", np.inf)}, {"sample_weight": np.arange(120) % 3}),
    "boundary": ({"support": (0, QuadraticBoundary(columns=["x"]))}, {}),
    "parent node": ({"parent_node": BOX, "mean_features": np.inf, "random_state": 2**64 - 1}, {}),
    "array": ({"n_basis": np.int64(3)}, {"X": FRAME[:, :2].to_numpy()}),
    "joint": ({"n_basis": 2, "support": [(0, 1), "auto"], "transform": [None, "log"]}, PAIR),
    "three": ({"n_basis": 2}, {"y": RNG.random((120, 3))}),
}


def answers(model, X):
    densities = model.predict_density(X)
    points = densities.sample(3, random_state=0)
    band = densities.confidence_band(points, uniform=True).to_numpy()
    weights = model.forest_weights(X).toarray()
    return points, band, weights, model.oob_density()[:9].mean(), model.oob_score_


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_model_is_the_saved_one(quick, tmp_path, case):
    given, arguments = CASES[case]
    model, data = (
        quick(**given) if isinstance(given, dict) else given,
        {"X": FRAME, "y": Y} | arguments,
    )
    model.fit(**data).save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    for found, expected in zip(*(answers(m, data["X"][5:8]) for m in (loaded, model)), strict=True):
        assert_array_equal(found, expected)
    assert repr(loaded) == repr(model).replace("np.int64(3)", "3")
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "model").read_bytes()


DAYS = pd.date_range("2024-01-01", periods=120)
TIMES = pd.DataFrame(
    {"at": DAYS, "zoned": DAYS.tz_localize("CET"), "wait": DAYS - DAYS[0], "id": FRAME["serial"]}
)


@pytest.mark.parametrize(
    "box",
    [
        {"at": np.array(["2024-01-03", "2024-03-20"], "M8[ns]")},
        {"at": np.array(["2024-02", "2024-04"], "M8[M]")},
        {"at": (np.datetime64("2024-01-03T00:00:00.000000001"), dt.datetime(2024, 3, 1))},
        {"zoned": (TIMES["zoned"][2] + pd.Timedelta(1), TIMES["zoned"][90])},
        {"wait": np.array([10**14 + 1, 8 * 10**15], "m8[ns]")},
        {"wait": (pd.Timedelta(10**14 + 1), dt.timedelta(90, 1, 1))},
        {"id": (Decimal(2**62 + 3), None)},
    ],
)
def test_a_parent_node_of_times_fits_again_after_loading(quick, tmp_path, box):
    model = quick(n_estimators=4, parent_node=box).fit(TIMES, Y)
    model.save(tmp_path / "model")
    assert_array_equal(clone(load(tmp_path / "model")).fit(TIMES, Y)._state.box, model._state.box)


@pytest.fixture(scope="module")
def model(quick):
    return quick(n_estimators=10).fit(FRAME, Y)


def test_a_function_in_support_is_refused_by_name(quick, tmp_path):
    def ceiling(X):
        return 2.0

    with pytest.raises(ValueError, match="upper end of support is the function ceiling"):
        quick(support=(0, ceiling)).fit(FRAME, Y).save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mishap", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_keeps_the_earlier_file(model, tmp_path, monkeypatch, mishap):
    def fail(*_):
        raise mishap

    path = tmp_path / "model"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(mishap)):
        model.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_saving_over_a_file_keeps_its_permissions_and_links(model, tmp_path):
    path, link = tmp_path / "model", tmp_path / "latest"
    path.touch(0o600)
    link.symlink_to(path)
    model.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert load(path).n_estimators_ == 10


def test_the_draft_of_a_private_file_is_private(model, tmp_path, monkeypatch):
    path, modes = tmp_path / "model", []
    path.touch(0o600)
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    model.save(path)
    assert modes == [0o600]


def test_a_read_only_file_is_replaced_under_the_rule_of_windows(model, tmp_path, monkeypatch):
    def replace_unless_read_only(draft, target):
        if not target.stat().st_mode & stat.S_IWUSR:
            raise PermissionError
        os.replace(draft, target)

    path = tmp_path / "model"
    path.touch(0o444)
    monkeypatch.setattr(type(path), "replace", replace_unless_read_only)
    model.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o444
    assert load(path).n_estimators_ == 10


def test_a_tilde_is_the_home_folder(model, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    model.save("~/model")
    assert load(tmp_path / "model").n_estimators_ == load("~/model").n_estimators_ == 10


def test_paths_that_are_no_files(model, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, message in {
        "a/model": "does not exist",
        ".": "is a folder",
        "pipe": "a pipe",
    }.items():
        with pytest.raises(OSError, match=message):
            model.save(tmp_path / path)
    with pytest.raises(OSError, match="a pipe"):
        load(tmp_path / "pipe")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")
    for call in (model.save, load):
        with pytest.raises(TypeError, match="path must be a file name"):
            call(None)
