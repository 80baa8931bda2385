"""With a covariate that says nothing, survival curves are those of survival::survfit."""

import numpy as np
import pytest

from pygrfdens import Censored, DensityForest

N_ROWS = 1000
# About twice the sampling error of survfit's own curve.
LIMIT = 0.03


def curve(y, at):
    noise = np.random.default_rng(1).random((len(y), 1))
    model = DensityForest(n_estimators=200, random_state=0, n_jobs=1).fit(noise, y)
    return model.predict_density(noise[:100]).average().sf(at)[0]


@pytest.mark.parametrize("case", ["continuous", "whole numbers", "late entry", "cured fraction"])
def test_kaplan_meier(case, reference, agree):
    rng = np.random.default_rng(0)
    time, stop, entry = 5 * rng.weibull(1.5, N_ROWS), rng.uniform(0, 14, N_ROWS), np.zeros(N_ROWS)
    if case == "whole numbers":
        time, stop = np.ceil(time), np.ceil(stop)
    elif case == "cured fraction":
        time = np.where(rng.random(N_ROWS) < 0.4, np.inf, time / 2)
    elif case == "late entry":
        entry = rng.uniform(0, 4, N_ROWS) * (rng.random(N_ROWS) < 0.7)
        time, stop, entry = (column[time > entry] for column in (time, stop + entry, entry))
    seen, event = np.minimum(time, stop), time <= stop
    at = np.unique(np.quantile(seen, np.linspace(0.02, 0.95, 30), method="nearest"))
    theirs = reference("kaplan_meier", entry, seen, event, at)
    agree(f"Kaplan-Meier curve, {case}", curve(Censored(seen, event, entry), at), theirs, LIMIT)


def test_turnbull(reference, agree):
    rng = np.random.default_rng(0)
    time, gap = 5 * rng.weibull(1.5, N_ROWS), rng.choice([1, 2, 3], N_ROWS)
    lower = np.floor(time / gap) * gap
    upper, at = np.where(lower < 9, lower + gap, np.inf), np.arange(1.0, 10)
    theirs = reference("turnbull", lower, upper, at)
    agree("Turnbull curve", curve(Censored.between(lower, upper), at), theirs, LIMIT)


def test_a_surv_object_is_one_censored_response(r):
    X, y = (
        r("survival::lung[c('age', 'sex')]"),
        r("with(survival::lung, survival::Surv(time, status))"),
    )
    time, status = (np.array(r(f"survival::lung${name}")) for name in ("time", "status"))
    model = DensityForest(n_estimators=50, random_state=0, n_jobs=1).fit(X, y)
    assert "165 exact, 63 right-censored" in model.summary()
    assert model.score(X, y) == model.score(X, Censored(time, status == 2))
    with pytest.raises(ValueError, match="competing risks"):
        model.fit(X, r("with(survival::lung, survival::Surv(time, factor(ph.ecog)))"))
    with pytest.raises(TypeError, match="R Surv"):
        model.fit(r("with(survival::lung, data.frame(age, s = survival::Surv(time, status)))"), "s")
