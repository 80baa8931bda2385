from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from pygrfdens import DensityForest, use_executor
from pygrfdens._runtime.language import called_from_r, literal
from pygrfdens._runtime.parallel import Runner


@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        (None, "NULL"),
        (False, "FALSE"),
        ("None", "'None'"),
        ((3, -np.inf), "c(3, -Inf)"),
        (["a", "X"], "c('a', 'X')"),
        ((0.5, "max", None), "list(0.5, 'max', NULL)"),
    ],
)
def test_values_are_written_as_the_caller_types_them(value, in_r):
    with called_from_r():
        assert literal(value) == in_r
    assert literal(value) == repr(value)


def write_none(shared, task):
    return literal(None)


def test_workers_speak_the_callers_language():
    def answers():
        return set(Runner(2).map(write_none, None, range(4)))

    with Runner(2).keeping_threads():
        with called_from_r():
            assert answers() == {"NULL"}
        assert answers() == {"None"}
    with ProcessPoolExecutor(1) as pool, use_executor(pool):
        assert answers() == {"None"}
        with called_from_r():
            assert answers() == {"NULL"}


def test_the_users_own_text_is_never_reworded():
    data = {"it's X or None": np.full(9, np.inf), "y": np.arange(9.0)}
    with called_from_r(), pytest.raises(ValueError, match=r'^The data.*"it\'s X or None".* NA '):
        DensityForest().fit(data, "y")
