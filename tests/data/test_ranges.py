"""New rows past the training values stand out, unless the same law would give them."""

import numpy as np
import pytest

from pygrfdens import DensityWarning, load
from pygrfdens.data import read_training
from pygrfdens.data.ranges import TrainingRange

pytestmark = pytest.mark.filterwarnings("error")
LAWS = {
    "uniform": lambda rng, size: rng.random(size),
    "normal": lambda rng, size: rng.normal(size=size),
    "log-normal": lambda rng, size: rng.lognormal(0, 2, size),
    "Student": lambda rng, size: rng.standard_t(3, size),
    "Pareto": lambda rng, size: rng.pareto(1.5, size),
    "rare counts": lambda rng, size: rng.poisson(0.1, size),
    "mostly zeros": lambda rng, size: (rng.random(size) < 0.05) * rng.lognormal(0, 1.5, size),
}


def learn(X):
    data = read_training(X, np.arange(500) % 7)
    return TrainingRange(data.schema, data.covariates)


def unexpected(known, new):
    new = np.asarray(new, dtype=float)
    return known.unexpected(new, known.excess(new) != 0)


@pytest.mark.parametrize("draw", LAWS.values(), ids=LAWS)
def test_ordinary_rows_hardly_ever_stand_out_but_a_change_of_units_does(draw):
    rng = np.random.default_rng(0)
    known, new = learn(draw(rng, (500, 100))), draw(rng, (500, 100))
    assert unexpected(known, new).any(axis=0).sum() <= 3
    assert unexpected(known, 1000 * new).any(axis=0).all()


@pytest.mark.parametrize(
    ("law", "value"), [("uniform", 1.05), ("uniform", -1), ("normal", 6), ("log-normal", 1e5)]
)
def test_a_single_far_row_is_found(law, value):
    known = learn(LAWS[law](np.random.default_rng(0), (500, 1)))
    assert unexpected(known, [[value]]).all()


def test_the_next_period_stands_out():
    assert unexpected(learn(np.arange(500)[:, None] // 25), [[20]]).all()
    assert unexpected(learn(np.arange(500)[:, None]), [[500], [501], [502]]).all()


def test_the_excess_is_a_share_of_the_range():
    excess = learn(np.linspace(2, 6, 500)[:, None]).excess(np.array([[1, 2, 4, 6, 8, np.nan]]).T)
    assert excess[:, 0].tolist() == [-0.25, 0, 0, 0, 0.5, 0]


def test_the_warning_counts_rows_and_shows_values_in_the_users_terms():
    days = np.datetime64("2020-01-01") + np.arange(500)
    known = learn({"size": np.arange(500) / 2, "day": days, "kind": list("ab") * 250, "no": None})
    new = {"size": [9e3, 9e3, 3, None], "day": ["2020-02-02", "2035-01-01"] * 2, "no": 1e9}
    new = known.schema.encode(new | {"day": np.array(new["day"], "M8[D]"), "kind": "b"})
    size, day = r"'size' \(9000, against 0 to 249.5\)", r"'day' \(2035-01-01, against 2020-01-01"
    with pytest.warns(DensityWarning, match=f"^3 of 4 row.* in {size}, {day}") as caught:
        known.warn(new, unexpected(known, new), "")
    assert len(caught) == 1


def test_a_column_that_was_constant_may_differ_now_and_then():
    known = learn(np.full((500, 1), 0.1))
    assert not unexpected(known, np.r_[np.full(99, np.float32(0.1)), 1][:, None]).any()
    assert unexpected(known, np.ones((5, 1))).all()


def test_the_training_rows_are_read_once():
    known = learn(np.linspace(0, 1, 500)[:, None])
    unexpected(known, [[4.0]])
    object.__setattr__(known, "covariates", None)
    assert unexpected(known, [[0.5], [4.0]]).tolist() == [[False], [True]]


def test_each_method_of_a_stored_model_warns_once(quick, wages, tmp_path):
    quick().fit(wages, "wage").save(tmp_path / "model")
    model, new = load(tmp_path / "model"), {"age": 480.0, "region": "north", "wage": 3.0}
    for ask in model.predict, model.forest_weights, lambda X: model.score(X, "wage"):
        with pytest.warns(DensityWarning, match="far outside the training range, in 'age'") as seen:
            ask(new)
        assert [item.filename for item in seen] == [__file__]
