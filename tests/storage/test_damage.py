"""Damaged files are refused on loading. Files are read and written here as the docs describe."""

import hashlib
import io
import json
import lzma
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pygrfdens import QuadraticBoundary, load
from pygrfdens._runtime.cache import CachedKernel

seeded = settings(max_examples=80, derandomize=True, database=None, deadline=None)
TREES, BOOSTER = "model/forest/trees", "model/response_maps/0/centre/learners/0"
NODES = f"{BOOSTER}/members/0/nodes"


@pytest.fixture(scope="module")
def table(wages):
    return wages[:80].with_columns(
        wage=wages["wage"][:80] * (1 + 3 * (wages["age"][:80] > 40).to_numpy())
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "model"


@pytest.fixture(scope="module")
def whole(quick, table, path):
    model = quick(center=True, n_estimators=6, support=(0, QuadraticBoundary(columns="age")))
    model.fit(table, "wage", np.arange(80) > 0, np.arange(80) % 4).save(path)
    return path.read_bytes()


def unpack(contents):
    with zipfile.ZipFile(io.BytesIO(contents)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name[:-4]: np.load(io.BytesIO(archive.read(name))) for name in names}
        return json.loads(archive.read("manifest.json")), arrays


def seal(path, manifest, arrays, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        archive.comment = bytes(64)
        archive.writestr("manifest.json", json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                member.write(array) if isinstance(array, bytes) else np.save(member, array)
    body = buffer.getvalue()[:-64]
    path.write_bytes(body + hashlib.sha256(body).hexdigest().encode())


def places(node, trail=()):
    """The way to every value in a manifest."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield (*trail, key)
        yield from places(node[key], (*trail, key))


def put(manifest, place, value):
    for key in place[:-1]:
        manifest = manifest[int(key) if isinstance(manifest, list) else key]
    manifest[place[-1]] = value


def assert_refused(path, reason=""):
    with pytest.raises(ValueError, match=f"is damaged or is not a pygrfdens model file.*{reason}"):
        load(path)


def test_a_file_rewritten_from_the_docs_opens_in_any_byte_order(whole, path, table):
    path.write_bytes(whole)
    expected, (manifest, arrays) = load(path).predict(table), unpack(whole)
    seal(path, manifest, {n: a.astype(a.dtype.newbyteorder(">"), "F") for n, a in arrays.items()})
    assert np.array_equal(load(path).predict(table), expected)


def test_the_docs_name_every_key(whole):
    docs = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text()
    keys = {place[-1] for place in places(unpack(whole)[0]["fitted"]) if isinstance(place[-1], str)}
    assert keys - set(re.findall(r"`(\w+)`", docs)) == set()


@seeded
@given(data=st.data())
def test_any_truncation_or_altered_byte_is_refused(whole, path, data):
    at = data.draw(st.integers(0, len(whole) - 1) | st.integers(len(whole) - 200, len(whole) - 1))
    altered = bytes([whole[at] ^ data.draw(st.integers(1, 255))])
    for contents in (whole[:at], whole[:at] + altered + whole[at + 1 :], whole + altered):
        path.write_bytes(contents)
        assert_refused(path)


def test_other_files_are_refused(whole, path):
    path.write_text("age,wage\n" * 50)
    assert_refused(path, "no zip archive")
    manifest, arrays = unpack(whole)
    seal(path, manifest, arrays, zipfile.ZIP_DEFLATED)
    assert_refused(path, "compressed")
    for other in ([], {}, manifest | {"format": "other"}, manifest | {"settings": {"depth": 3}}):
        seal(path, other, arrays)
        assert_refused(path)


def test_a_large_file_of_another_kind_is_refused_unread(path, monkeypatch):
    monkeypatch.setattr(hashlib, "sha256", lambda: pytest.fail("The whole file was read."))
    with path.open("wb") as file:
        file.truncate(2**32)
    assert_refused(path, "no zip archive")
    for comment in (b"", bytes(64)):
        with zipfile.ZipFile(path, "w") as archive:
            archive.comment = comment
            archive.writestr("manifest.json", json.dumps({"format": "other", "version": 1}))
        assert_refused(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    seal(path, {"format": "pygrfdens", "version": 4, "release": "7.1"}, {})
    with pytest.raises(ValueError, match=r"format version 4.* reads up to 3. Upgrade .* to 7.1"):
        load(path)


@pytest.fixture
def no_compiled_loops(monkeypatch):
    monkeypatch.setattr(CachedKernel, "__call__", lambda *_: pytest.fail("A compiled loop ran."))


def header(shape):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        buffer, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return buffer.getvalue()


@pytest.mark.usefixtures("no_compiled_loops")
@pytest.mark.parametrize(
    ("name", "spoil", "reason"),
    [
        (f"{TREES}/child", lambda a: a * 0, "children"),
        (f"{TREES}/child", lambda a: a + 10**6, "children"),
        (f"{TREES}/feature", lambda a: np.where(a >= 0, 99, a), "features"),
        (f"{TREES}/feature", lambda a: a - (a < 0), "leaves"),
        (f"{TREES}/members", lambda a: a + 79, "members"),
        (f"{TREES}/threshold", lambda a: a * np.nan, "thresholds"),
        (f"{TREES}/node_starts", lambda a: a[::-1], "node starts"),
        (f"{TREES}/in_bag", lambda a: a[:, :0], "subsamples"),
        (f"{TREES}/level_ranks", lambda a: a[:, 1:], "level ranks"),
        (f"{TREES}/members", lambda a: a.astype(float), "wrong type"),
        (f"{NODES}/child", lambda a: a + 1000, "booster children"),
        (f"{NODES}/second", lambda a: a + 1000, "booster features"),
        (f"{BOOSTER}/scaling/columns", lambda a: a - 5, "booster columns"),
        ("model/sample/covariates", lambda a: a + 3, "category codes"),
        ("model/sample/units", lambda a: a + 100, "units"),
        ("model/sample/units", lambda a: np.where(a == 1, 0, a), "units"),
        ("model/sample/weights", lambda a: -a, "weights"),
        ("idle/covariates", lambda a: a + 3, "category codes"),
        ("supports/0/upper/columns", lambda a: a + 2, "columns"),
        ("model/cube", lambda a: a[1:], "cube"),
        ("model/cube", lambda a: a.astype(object), "not a plain array"),
        ("model/cube", lambda a: header((10**11,)), "fits in the file"),
        ("model/cube", lambda a: header((3,)).replace(b")", b"("), "header"),
    ],
)
def test_resealed_arrays_are_checked(whole, path, name, spoil, reason):
    manifest, arrays = unpack(whole)
    seal(path, manifest, arrays | {name: spoil(arrays[name])})
    assert_refused(path, reason)


@pytest.mark.usefixtures("no_compiled_loops")
@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("model/plan/degree", 10**6),
        ("model/plan/n_trees", 7),
        ("model/plan/min_leaf", 0),
        ("model/plan/penalty", float("nan")),
        ("model/forest/subsampling/n_deleted", 4),
        (f"{BOOSTER}/settings/depth", 60),
        (f"{BOOSTER}/settings/min_leaf", -1.0),
        (f"{BOOSTER}/members", []),
        ("model/response_maps/0/centre/narrowing", 0.0),
        ("supports/0/lower", "os.system"),
        ("model/response_maps/0/spread", 1e30),
        ("model/response_maps/0/reference/tail", 1e-300),
        ("library", "os"),
        ("model/kind", "os"),
        ("schema/columns/1/kind", "x"),
        ("schema/columns/1/kind", []),
        ("schema/columns/1/levels", ["south", "north", "east"]),
        ("schema/columns/1/levels", []),
        ("schema/columns/1/name", "age"),
        ("schema/columns/0/origin", 0.5),
        ("schema/columns/0/z", 1),
    ],
)
def test_resealed_manifests_are_checked(whole, path, place, value):
    manifest, arrays = unpack(whole)
    put(manifest["fitted"], place.split("/"), value)
    seal(path, manifest, arrays)
    assert_refused(path)


@settings(seeded, max_examples=60)
@given(data=st.data())
def test_a_resealed_change_is_refused_or_harmless(whole, path, table, data):
    manifest, arrays = unpack(whole)
    if data.draw(st.booleans()):
        values = st.sampled_from([None, True, -1, 0, 2**40, -1.0, 0.0, 1e30, "", "box.npy", [], {}])
        put(manifest, data.draw(st.sampled_from(list(places(manifest)))), data.draw(values))
    else:
        array = arrays[data.draw(st.sampled_from([n for n, a in arrays.items() if a.size]))]
        value = np.array(data.draw(st.sampled_from([-(2**31), -1, 0, 1, 7, 2**31 - 1])))
        array.flat[data.draw(st.integers(0, array.size - 1))] = value.astype(array.dtype)
    seal(path, manifest, arrays)
    with warnings.catch_warnings(action="ignore"):
        try:
            model = load(path)
            heights = model.predict_density(table[:5]).pdf([3.0])
        except (ValueError, TypeError) as error:
            # Ours are sentences; NumPy's and Numba's complaints are not.
            assert re.match(r"[A-Z'].*\.$|\w+ must be", str(error))
        else:
            assert np.all(np.isfinite(heights) & (heights >= 0))
            assert model.forest_weights(table[:5]).shape == (5, 80)


@pytest.fixture(scope="module")
def counted(quick, path):
    draw = np.random.default_rng(0)
    X = draw.lognormal(size=(120, 2))
    quick(point_masses="all", n_estimators=60).fit(X, draw.poisson(1, 120)).save(path)
    return path.read_bytes()


def test_the_docs_name_every_key_of_point_masses(counted):
    test_the_docs_name_every_key(counted)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("lattice/values", np.flip),
        ("lattice/ends", lambda ends: ends + 0.5),
        ("intervals/positions", np.zeros_like),
        ("hurdle/masses/values", lambda values: values + 0.5),
        ("hurdle/masses/reach", lambda reach: reach - 1),
        ("hurdle/unlogged/columns", lambda columns: columns + 2),
        ("hurdle/values", lambda cells: cells * 0),
    ],
)
def test_damaged_point_masses_are_refused(counted, path, name, change):
    manifest, arrays = unpack(counted)
    arrays[f"model/{name}"] = change(arrays[f"model/{name}"])
    seal(path, manifest, arrays)
    assert_refused(path)


def test_a_damaged_count_regression_of_release_0_2_0_is_refused(path):
    stored = Path(__file__).with_name("release_0_2_0") / "counts.grfdens.xz"
    manifest, arrays = unpack(lzma.decompress(stored.read_bytes()))
    arrays["model/regression/log_mean_range"] = np.full(2, np.nan)
    seal(path, manifest, arrays)
    assert_refused(path)
