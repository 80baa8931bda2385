from importlib.resources import files

import polars as pl

from pygrfdens.datasets import load_timber


def test_every_sale_has_two_bids_and_one_set_of_covariates():
    bids = load_timber()
    assert bids.shape == (10_328, 8)
    assert (bids["auction"].value_counts()["count"] == 2).all()
    assert bids.drop("bid").n_unique() == 5_164


def test_columns_are_complete_and_fit_for_logarithms():
    bids = load_timber()
    assert bids.drop_nulls().height == bids.height
    assert bids.select("bid", "volume", "appraisal").to_numpy().min() > 0
    assert (bids["year"].min(), bids["year"].max()) == (1973, 1993)
    assert bids.schema["state"] == bids.schema["forest"] == pl.Categorical


def test_the_licence_ships_with_the_data():
    text = files("pygrfdens.datasets").joinpath("TIMBER_LICENSE.txt").read_text()
    assert "Andreyanov" in text and "MIT License" in text
