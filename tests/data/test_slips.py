"""Each slip draws one warning that names the column, and its honest look-alikes draw none."""

from functools import partial

import numpy as np
import pytest

from pygrfdens import Censored, DensityWarning
from pygrfdens.data import read_training
from pygrfdens.data.slips import NewRows, warn_of_missing_codes

pytestmark = pytest.mark.filterwarnings("error")
ROWS = np.arange(200)
NOISE, OTHER = np.random.default_rng(0).normal(size=(2, 200))
Y, TRENDING = np.exp(NOISE), ROWS / 50 + NOISE
TOWNS = np.array(["Oslo", "New York", "Rome", "Bern"] * 50, dtype=object)
ID, SORTED, COPY = "id or a row number", "follow the order of", "looks like the response"
SLIPS = {
    "no header": ("", ROWS + 1, TRENDING, ID),
    "read.csv": ("X", ROWS + 1.0, TRENDING, ID),
    "any name": ("k", ROWS + 5001, Y, ID),
    "a sample of rows": ("k", np.random.default_rng(0).permutation(900)[:200], Y, ID),
    "named id": ("shopId", ROWS**3, Y, ID),
    "sorted": ("k", ROWS, np.sort(Y)[::-1], SORTED),
    "sorted in groups": ("k", ROWS, np.sort(Y.reshape(4, 50)).ravel(), SORTED),
    "other units": ("k", 3 - Y / 1000, Y, COPY),
    "rounded log": ("k", np.log(Y).round(1), Y, COPY),
    "log with gaps": ("k", np.where(ROWS % 3, np.log(Y), np.nan), Y, COPY),
    "log, sorted": ("k", np.log(np.sort(Y)), np.sort(Y), COPY),
    "Boolean": ("k", Y > 1, Y > 1, COPY),
    "case": ("k", np.where(ROWS == 0, "OSLO", TOWNS), Y, "'OSLO' and 'Oslo'"),
    "blanks": ("k", np.where(ROWS == 1, "New\xa0York ", TOWNS), Y, "case or blanks"),
}
HONEST = {
    "years": ("k", ROWS + 1800, np.cumsum(Y)),
    "a named trend": ("t", ROWS, np.cumsum(Y)),
    "a trend in y": ("k", ROWS, TRENDING),
    "two growing series": ("k", np.cumsum(np.exp(OTHER)), np.cumsum(Y)),
    "a strong covariate": ("k", NOISE + 0.01 * OTHER, NOISE),
    "prices that all differ": ("k", np.round(1e6 * np.exp(OTHER)), Y),
    "addresses": ("k", [f"{k % 20} {chr(97 + k % 20)}ton Road" for k in ROWS], Y),
    "blanks between digits": ("k", ["a 1 12", "a 11 2"] * 100, Y),
}


@pytest.mark.parametrize(("name", "values", "y", "words"), SLIPS.values(), ids=SLIPS)
def test_a_slip_in_a_covariate(name, values, y, words):
    with pytest.warns(DensityWarning, match=f"Column '{name}' .*{words}") as caught:
        read_training({name: values}, y)
    assert len(caught) == 1


@pytest.mark.parametrize(("name", "values", "y"), HONEST.values(), ids=HONEST)
def test_an_honest_covariate(name, values, y):
    assert read_training({name: values}, y).schema.names == (name,)


def test_an_array_is_checked_too():
    with pytest.warns(DensityWarning, match=f"'x1' {COPY}"):
        read_training(np.c_[OTHER, np.log(Y)], Y)


def test_a_line_of_totals():
    with pytest.warns(DensityWarning, match="'y' at position 200 .* line of totals"):
        read_training({"x": [*OTHER, None]}, np.append(Y, Y.sum()).round(3))


def test_respelt_clusters():
    with pytest.warns(DensityWarning, match="clusters .column 'town'.*errors too small"):
        read_training({"x": OTHER, "town": np.where(ROWS, TOWNS, "oslo")}, Y, clusters="town")


@pytest.mark.parametrize(
    ("y", "codes", "words"),
    [
        (NOISE, [-999] * 3, "-999 in 3 rows"),
        (NOISE, [9998, 9999, 9999], "9999 or 9998 in 3 rows"),
        (NOISE, [-32768] * 2, "-32768"),
        (1e5 * Y, [-9] * 2, "-9 in"),
        (ROWS % 5, [99] * 5, "99 in"),
        (NOISE, [-999], None),
        (NOISE + 100, [0] * 20, None),
        (ROWS % 97, [99] * 20, None),
        (ROWS % 5, [-1] * 20, None),
        (np.repeat(np.arange(12), [6, 12, 20, 30, 30, 25, 20, 15, 10, 5, 3, 2]), [-1] * 3, None),
    ],
)
def test_codes_for_missing(y, codes, words):
    check = partial(warn_of_missing_codes, ["pay"], np.append(y, codes)[:, None])
    if words:
        with pytest.warns(DensityWarning, match=f"'pay' is {words}.*code for missing"):
            check("auto")
    check(np.unique(codes) if words else "auto")


def test_a_censoring_time_is_no_code_for_missing():
    data = read_training({"x": OTHER}, Censored(np.where(ROWS < 20, 999, Y), ROWS >= 20), ROWS > 0)
    assert data.exact_responses[:, 0].tolist() == Y[20:].tolist()


def check_new_rows(training, new):
    data = read_training(training, Y)
    rows = NewRows(data.schema, data.covariates)
    rows.warn_of_slips(data.schema.encode(new), partial(data.schema.as_given, new))


def test_empty_lines():
    training = {"x": OTHER, "town": np.where(ROWS % 9, TOWNS, "")}
    with pytest.warns(DensityWarning, match="2 of 4 row.* empty.*position 2"):
        check_new_rows(training, {"x": [None, 1, None, None], "town": ["Oslo", None, None, ""]})
    check_new_rows({"x": np.where(ROWS % 9, OTHER, np.nan)}, {"x": [None]})


def test_a_thousands_separator_read_as_a_decimal_mark():
    training = {"price": 500 + 250 * (ROWS % 90)}
    for new in ([950, 1.25], [2.0]):
        with pytest.warns(DensityWarning, match=r"'price' .* [12]\.[02].0\. If that means"):
            check_new_rows(training, {"price": new})
    for new in ([950, 20], [950.5], np.linspace(1.5, 20_000, 5)):
        check_new_rows(training, {"price": new})
