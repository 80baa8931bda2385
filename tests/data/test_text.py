"""Numbers and dates that were read as text: the column, the offending text and the cure."""

import numpy as np
import pandas as pd
import pytest

from pygrfdens import DensityWarning
from pygrfdens._runtime.language import called_from_r
from pygrfdens.data import read_training

pytestmark = pytest.mark.filterwarnings("error")
Y = np.arange(20.0) % 7
DAYS = pd.date_range("2020-01-31", periods=20)
NUMBERS = [f"{value:.1f}" for value in range(20)]
SPOILT = {
    "mark": ([*NUMBERS[:18], "?", "?"], r"2 row.*: '\?'.*na_values=\['\?'\]"),
    "mostly marks": (["n/a"] * 17 + NUMBERS[:3], r"17 row.*: 'n/a'.*na_values"),
    "blank": ([*NUMBERS[:19], " "], "1 row.*: ' '"),
    "slip": ([*NUMBERS[:19], "1O.5"], r"'1O\.5'\. Correct it"),
    "objects": ([*range(19), "#DIV/0!"], "'#DIV/0!'"),
    "decimal comma": ([*NUMBERS[:19], "1,5"], "'1,5' must be parsed.*decimal="),
    "money": (["$1,200", "(300)", "-$4", "5 €"] * 5, r"'\$1,200' must be parsed"),
    "two units": ([f"{k} {'kg' if k % 2 else 'lb'}" for k in range(20)], " kg'.* in one unit"),
    "unit and mark": ([f"{k} kg" for k in range(19)] + ["?"], r"'\?'.*na_values.* kg'"),
    "two meanings": ([f"EUR {k},500" for k in range(1, 21)], "'EUR .*without grouping marks"),
    "quoted": (NUMBERS, "'0.0' to numbers.*to_numeric"),
}


def schema(values):
    return read_training({"x": values}, np.arange(len(values)) % 2).schema


@pytest.mark.parametrize(("values", "cure"), SPOILT.values(), ids=SPOILT)
def test_numbers_as_text_in_every_place(values, cure):
    with pytest.warns(DensityWarning, match=f"'x' holds numbers as text.*{cure}"):
        schema(values)
    with pytest.raises(TypeError, match=f"'x' held numbers at fit.*{cure}"):
        schema(Y).encode({"x": values})
    with pytest.raises(ValueError, match=f"'pay'. must be numeric.*{cure}"):
        read_training({"x": Y, "pay": values}, "pay")


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%y"],
)
def test_dates_as_text(form):
    text = DAYS.strftime(form).tolist()
    with pytest.warns(DensityWarning, match="'x' holds dates as text in 20 of 20.*to_datetime"):
        schema(text)
    with pytest.raises(TypeError, match=f"'x' held dates at fit.*{text[0]}.*to_datetime"):
        schema(DAYS).encode({"x": text})
    with pytest.raises(ValueError, match=f"{text[0]}.*These are dates"):
        read_training({"x": Y}, text)


def test_times_of_day_as_text():
    with pytest.warns(DensityWarning, match="'x' holds times as text.*'09:30:00'.*to_timedelta"):
        schema(["09:30:00", "14:05:10"] * 10)


def test_a_single_row_with_a_mark_for_a_gap():
    with pytest.raises(TypeError, match=r"'x' held numbers.*na_values=\['\?'\]"):
        schema(Y).encode({"x": "?"})


def test_clean_new_rows_point_back_to_the_training_text():
    with pytest.warns(DensityWarning):
        misread = schema(SPOILT["mark"][0])
    with pytest.raises(TypeError, match=r"At fit, column 'x' held numbers as text.*'\?'"):
        misread.encode({"x": [0.25]})
    with pytest.warns(DensityWarning, match=r"unseen.*At fit, column 'x' held numbers as text"):
        misread.encode({"x": ["0.25"]})


def test_the_cure_is_in_rs_words_for_r():
    with called_from_r(), pytest.warns(DensityWarning, match=r"na.strings = c\('\?'\).*a factor"):
        schema(SPOILT["mark"][0])


@pytest.mark.parametrize(
    "levels",
    [
        ["18-24", "25-34", "35-44", "65+"],
        ["May", "June"],
        ["none", "some"],
        ["1990-99", "2000-19"],
        ["0", "1", "2", "3+"],
        ["6 months", "1 year"],
        ["town 1", "town 2"],
        ["1st", "2nd"],
        ["3b", "4b"],
    ],
)
def test_ordinary_labels_draw_no_warning(levels):
    assert schema(levels * (20 // len(levels))).columns[0].levels == tuple(sorted(levels))


def test_an_unseen_level_is_counted_and_its_twin_named():
    known = schema(["New York", "Zürich", "Rome", "Oslo"] * 5)
    new = [*"abcdef", "new  york ", "new  york ", "ZU\u0308RICH", "Roma", "Oslo", None]
    twins = (
        r"columns\. Did you mean 'New York' for 'new  york '\? Did you mean 'Zürich' for .{9}\?$"
    )
    with pytest.warns(DensityWarning, match=rf"unknown in 10 row.* 'x'.*{twins}"):
        known.encode({"x": new})
