"""A failure of the linear programme's solver is not a verdict on the programme."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult, linprog

from pygrfdens.responses import envelope

X = np.linspace(0, 1, 41)[:, None]
Y = 1 - X[:, 0] ** 2 - np.arange(41) % 2


def fit_with_failures(monkeypatch, status, count):
    failures = iter([OptimizeResult(status=status, message="It broke.")] * count)
    monkeypatch.setattr(envelope, "linprog", lambda *a, **k: next(failures, 0) or linprog(*a, **k))
    return envelope.fit_envelope(X, Y, "upper", 1, ["x"])


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("status", [1, 2, 4])
def test_another_solver_takes_over(monkeypatch, status, count):
    fitted = fit_with_failures(monkeypatch, status, count)
    assert not fitted.unbounded.any()
    assert_allclose(fitted.at(X), 1 - X[:, 0] ** 2, atol=1e-7)


def test_when_all_fail_the_error_says_so(monkeypatch):
    with pytest.raises(
        RuntimeError, match=r"could not fit the boundary: It broke\. Change n_cells"
    ):
        fit_with_failures(monkeypatch, 4, 99)
