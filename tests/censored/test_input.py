"""The ways to give a censored response, and those that are refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score

from pygrfdens import Censored, DensityForest, DensityWarning
from pygrfdens.data import read_training

X = np.random.default_rng(0).random((40, 2))
TIME, EVENT = np.random.default_rng(1).exponential(size=40), np.arange(40) % 3 > 0


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
def test_every_spelling_gives_the_same_intervals(durations):
    table = durations(40)
    time, event = table["spell"].to_numpy(), table["ended"].to_numpy()
    structured = np.array(list(zip(event, time, strict=True)), [("dead", "?"), ("days", "f8")])
    upper = np.where(event, time, np.inf)
    for y in (
        Censored("spell", "ended"),
        Censored(table.to_pandas()["spell"], event * 1, entry=np.zeros(40)),
        Censored.between(time, upper),
        Censored.between(
            "spell", [t if seen else None for t, seen in zip(time, event, strict=True)]
        ),
        structured,
    ):
        found = read_training(table, y).censoring
        assert_array_equal(np.hstack([found.lower, found.upper]).T, [time, upper])
        assert np.isneginf(found.entry).all()
    assert read_training(table, Censored("spell", "ended")).schema.names == ("x", "kind")


def test_with_nothing_censored_the_fit_is_the_ordinary_one(forest):
    plain = forest().fit(X, TIME)
    for y in (Censored(TIME, np.ones(40, bool)), Censored.between(TIME, TIME, 0 * TIME)):
        model = forest().fit(X, y)
        assert_array_equal(model.score_samples(X, y), plain.score_samples(X, TIME))


def test_cross_validation_splits_the_response(forest):
    found = cross_val_score(forest(center=False), X, Censored(TIME, EVENT), cv=2)
    model = forest(center=False).fit(X[20:], Censored(TIME[20:], EVENT[20:]))
    assert found[0] == model.score(X[:20], Censored(TIME[:20], EVENT[:20]))


def test_a_handful_of_events_draws_a_warning():
    with pytest.warns(DensityWarning, match="only 2 event"):
        read_training(X, Censored(TIME, np.arange(40) < 2))


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (Censored(TIME, np.zeros(40, bool)), {}, "no events"),
        (Censored.between(TIME + 1, TIME), {}, "lower is above upper"),
        (Censored.between(TIME * np.nan, np.where(EVENT, TIME, np.inf)), {}, "neither end"),
        (Censored.between(EVENT * 1, np.where(EVENT, np.inf, 1)), {}, "same threshold"),
        (Censored.between(EVENT * 1, np.where(EVENT, 9, 1)), {}, "same threshold"),
        (Censored(np.ones(40), EVENT), {}, "same threshold"),
        (Censored(TIME, EVENT, entry=TIME + 1), {}, "entry is at or after the exit"),
        (Censored(TIME, EVENT + 1), {}, r"event must be true or 1 .* \[1, 2\]"),
        (Censored(TIME, np.arange(40) % 3), {}, "Competing risks"),
        (Censored(TIME, np.where(EVENT, "dead", "alive")), {}, "event must be true or 1"),
        (Censored(EVENT, TIME), {}, "event must be true or 1"),
        (Censored(TIME, np.where(EVENT, 1, np.nan)), {}, "event has 14 missing"),
        (Censored(TIME[1:], EVENT), {}, "time has 39"),
        ([Censored(TIME, EVENT), TIME], {}, "only response"),
        (Censored(np.c_[TIME, TIME], EVENT), {}, "time must be one value per row"),
        (Censored(TIME, EVENT), {"support": (0, 9)}, "takes no support"),
        (Censored(TIME, EVENT), {"jackknife": "paper"}, "cannot serve a censored y"),
        (Censored(TIME, EVENT), {"point_masses": [TIME[4]]}, "only its least value"),
        (Censored(TIME, EVENT), {"point_masses": "all"}, "evenly spaced"),
        (Censored(TIME - 1, EVENT), {"transform": "log"}, "positive response"),
    ],
)
def test_refusals(y, settings, message):
    with pytest.raises(ValueError, match=message):
        DensityForest(**settings).fit(X, y)
