import numpy as np
import polars as pl
import pytest

from pygrfdens import DensityForest
from pygrfdens.data import read_training
from pygrfdens.r import to_r

pytestmark = pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
GRID = [2.5, 3.0, 3.5]


def forest():
    return DensityForest(n_estimators=80, n_basis=4, penalty=1e-4, center=False, random_state=0)


def test_r_frames_give_the_same_bits_as_polars(r):
    iris = r("within(iris[c(2, 3, 5)], Petal.Length[1:3] <- NA)")
    same = pl.DataFrame(
        {
            "Petal.Length": list(r("iris$Petal.Length")),
            "Sepal.Width": list(r("iris$Sepal.Width")),
            "Species": list(r("as.character(iris$Species)")),
        }
    )
    same[[0, 1, 2], "Petal.Length"] = None
    from_r = forest().fit(iris, "Sepal.Width").predict_density(iris)
    expected = forest().fit(same, "Sepal.Width").predict_density(same)
    np.testing.assert_array_equal(from_r.pdf(GRID), expected.pdf(GRID))

    band = to_r(from_r.confidence_band(GRID))
    assert r["is.data.frame"](band)[0]
    np.testing.assert_array_equal(band.rx2("std_error"), expected.std_error(GRID).ravel())


def test_r_matrices_and_vectors(r):
    X, y, weights = r("as.matrix(iris[c(1, 3, 4)])"), r("iris$Sepal.Width"), r("rep(1:3, 50)")
    arrays = [np.array(value) for value in (X, y, weights)]
    np.testing.assert_array_equal(
        forest().fit(X, y, weights).predict(X), forest().fit(*arrays).predict(arrays[0])
    )


def test_a_column_of_lists_is_refused_only_where_it_is_used(r):
    tagged = r("within(cars, tags <- as.list(speed))")
    schema = read_training(r("cars"), "dist").schema
    assert schema.encode(tagged)[:, 0].tolist() == list(r("cars$speed"))
    with pytest.raises(TypeError, match=r"'tags' .*R list"):
        read_training(tagged, "dist")
