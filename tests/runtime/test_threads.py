"""How many threads a model takes."""

import joblib
import pytest

from pygrfdens._runtime.parallel import Runner


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)


def default_threads():
    return Runner(None).n_threads


@pytest.mark.parametrize(
    ("limit", "expected"), [("3", 3), ("2,1", 2), ("64", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_the_default_obeys_omp_num_threads(eight_cores, monkeypatch, limit, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert default_threads() == expected
    assert [Runner(n_jobs).n_threads for n_jobs in (5, -1, -3, -20)] == [5, 8, 6, 1]


def test_the_cores_are_those_that_joblib_allows(monkeypatch):
    """joblib reads this limit where it reads a container's quota, which a test cannot set."""
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert default_threads() == Runner(-1).n_threads == 1


@pytest.mark.parametrize(("n_jobs", "expected"), [(2, 1), (1, 8)])
def test_a_joblib_pool_keeps_the_cores_for_itself(eight_cores, n_jobs, expected):
    pool = joblib.Parallel(n_jobs, backend="threading")
    assert pool(joblib.delayed(default_threads)() for _ in range(2)) == [expected] * 2
    assert default_threads() == 8
