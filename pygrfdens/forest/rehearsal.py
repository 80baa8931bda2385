"""The smallest job that compiles the growing of trees."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.ahead import Rehearsal
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest.growing import Growth, grow, grow_trees, sort_sample
from pygrfdens.forest.sampling import plain_subsampling


def rehearse() -> None:
    covariates = np.arange(8.0).reshape(4, 2)
    table = sort_sample(covariates, np.zeros(2, np.int64), np.ones(4), np.arange(4), SERIAL)
    grow(table, covariates, plain_subsampling(4, 2, 1, 0), Growth(1, 0.0, 1.0, None), SERIAL)


GROWING = Rehearsal(rehearse, (grow_trees,))
