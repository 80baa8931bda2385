import numpy as np
import polars as pl
from rpy2.robjects import r

from pygrfdens import DensityForest
from pygrfdens.r import to_r

GRID = [0.3, 1.3, 2.0]


def forest():
    return DensityForest(n_estimators=80, n_basis=4, penalty=1e-4, center=False, random_state=0)


def test_r_frames_give_the_same_bits_as_polars():
    iris = r("within(iris[3:5], Petal.Length[1:3] <- NA)")
    same = pl.DataFrame(
        {
            "Petal.Length": list(r("iris$Petal.Length")),
            "Petal.Width": list(r("iris$Petal.Width")),
            "Species": list(r("as.character(iris$Species)")),
        }
    )
    same[[0, 1, 2], "Petal.Length"] = None
    from_r = forest().fit(iris, "Petal.Width").predict_density(iris)
    expected = forest().fit(same, "Petal.Width").predict_density(same)
    np.testing.assert_array_equal(from_r.pdf(GRID), expected.pdf(GRID))

    band = to_r(from_r.confidence_band(GRID))
    assert r["is.data.frame"](band)[0]
    np.testing.assert_array_equal(band.rx2("std_error"), expected.std_error(GRID).ravel())


def test_r_matrices_and_vectors():
    X, y, weights = r("as.matrix(iris[1:3])"), r("iris$Petal.Width"), r("rep(1:3, 50)")
    arrays = [np.array(value) for value in (X, y, weights)]
    np.testing.assert_array_equal(
        forest().fit(X, y, weights).predict(X), forest().fit(*arrays).predict(arrays[0])
    )
