"""Compiled loops check no index, so a stored learner of the wrong shape must be refused."""

from copy import deepcopy
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.learners.gaussian_process.process import fit_gaussian_process
from pygrfdens.learners.mixture.ensemble import Mixture
from pygrfdens.learners.mixture.neighbours import fit_neighbours
from pygrfdens.learners.mixture.network import fit_network
from pygrfdens.learners.stack import Stack
from pygrfdens.storage.parts import mixture, stack


def array_paths(stored, path=()):
    if isinstance(stored, np.ndarray) and stored.size:
        yield path
    elif isinstance(stored, dict | list):
        for key in stored if isinstance(stored, dict) else range(len(stored)):
            yield from array_paths(stored[key], (*path, key))


@pytest.mark.parametrize("most_exact", [100, 3], ids=["exact", "blocks"])
def test_any_array_that_is_short_or_not_a_number_is_refused(task_of, rng, monkeypatch, most_exact):
    for name, size in {"_EXACT_ROWS": most_exact, "_INDUCING_POINTS": 2, "_BLOCK_ROWS": 60}.items():
        monkeypatch.setattr(f"pygrfdens.learners.gaussian_process.process.{name}", size)
    X = rng.random((100, 3))
    task = task_of(X, np.sin(12 * X[:, 0]) + 0.3 * rng.random(100))
    process = fit_gaussian_process(task, SERIAL)
    assert bool(process.retuned) != any(surface.blocks for surface in process.surfaces)
    parts = fit_network(task, SERIAL), fit_neighbours(task, np.full(100, 0.3))
    for record, value, check in (
        (stack.STACK, Stack.of(process), lambda read: stack.check(read, None, task.n_levels, 4)),
        (
            mixture.MIXTURE,
            Mixture(process.encoding, 0.0, 1.0, 0.5, *parts),
            lambda read: mixture.check(read, task.n_levels, 4),
        ),
    ):
        whole = record.write(value)
        check(record.read(whole))
        np.testing.assert_equal(record.write(record.read(whole)), whole)
        paths = list(array_paths(whole))
        assert len(paths) > 10
        for *parents, key in paths:
            array = reduce(getitem, parents, whole)[key]
            for damaged in [array[..., :-1], *[array * np.nan] * (array.dtype.kind == "f")]:
                stored = deepcopy(whole)
                reduce(getitem, parents, stored)[key] = damaged
                with pytest.raises(ValueError, match="invalid"):
                    check(record.read(stored))
