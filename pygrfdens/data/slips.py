"""Warnings about tables that are legal, but probably not what the user meant.

Each check gives a message or None. `benchmarks/slips.py` counts how often they fire on real tables.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data.arrow import factorise, kind_of, labels_of
from pygrfdens.data.column import Column, is_declared_category
from pygrfdens.data.schema import Schema
from pygrfdens.data.table import Table
from pygrfdens.data.text import NEARLY_ALL, Text, folded

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|index|key|rowid))$|[a-z]I[dD]$")
# What pandas, Polars, R and readr call a column without a header, and what people call it.
_ROW_NAME = re.compile(
    r"(|X|V1|(X\.)?\.*\d|Unnamed: \d+|column_1"
    r"|(?i:(row|record|case|obs|line|serial|seq|id)[\W_]?(n\w*)?|no\.?|nr|#))$"
)
_TIME_NAME = re.compile(
    r"(?i)time|trend|date|year|quarter|month|week|day|hour|minute|second|period|step|trial"
    r"|(^|[\W_])(t|yr|qtr|age|wave|round)($|[\W_\d])"
)
_YEARS = (1500, 2200)  # numbers that stay within these are taken for years
_MISSING_CODE = re.compile(r"-?(9+[0-9]?(?<=9[5-9])|99+\.9+|8{3,}|7{3,})|-[1-9]|-9\.9+|-88|-77")
_LEAST_ROWS = 10  # with fewer, any pattern here can be chance
_LEAST_VALUES = 10  # so many distinct values hardly fall in order by chance
_MOST_ROWS = 2000  # enough to see a copy, and quick on any table
_MOST_CLASSES = 12  # up to here, "6 months", "1 year" or "1", "2", "3+" serve well as labels
_MOST_MISSING_CODES = 3  # as for "refused", "not known" and "not asked"


class Covariate(NamedTuple):
    column: Column
    values: Floats  # encoded
    as_given: Callable[[], pa.Array]


def warn_of_slips(
    table: Table, schema: Schema, covariates: Floats, responses: dict[str, Floats]
) -> None:
    """At most once for each column."""
    for column, values in zip(schema.columns, covariates.T, strict=True):
        covariate = Covariate(column, values, partial(table.column, column.name))
        _warn_if(next(filter(None, _findings(covariate, responses)), None))
    for name, y in responses.items():
        _warn_if(_total_row(name, y))


def warn_of_missing_codes(names: Sequence[str], response: Floats, point_masses: object) -> None:
    """Values that the user lists as point masses are known to be real."""
    listed = point_masses if isinstance(point_masses, np.ndarray) else np.empty(0)
    for name, y in zip(names, response.T, strict=True):
        values, counts = np.unique(y[~np.isin(y, listed)], return_counts=True)
        for sign in (1, -1):
            _warn_if(_missing_code(name, values[::sign], counts[::sign]))


def warn_of_respelt_clusters(what: str, ids: pa.Array) -> None:
    if kind_of(ids) == "text":
        harm = "They count as separate clusters, which makes standard errors too small."
        _warn_if(_respelt(what, labels_of(ids), harm))


@dataclass(frozen=True, eq=False)
class NewRows:
    """Checks new rows against the training covariates, which it reads once."""

    schema: Schema
    training: Floats

    def warn_of_slips(self, new: Floats, as_given: Callable[[int], pa.Array]) -> None:
        _warn_if(self._empty_lines(new, as_given))
        for j, (low, high) in self._whole_thousands.items():
            _warn_if(_misread_thousands(self.schema.names[j], new[:, j], low, high))

    def _empty_lines(self, new: Floats, as_given: Callable[[int], pa.Array]) -> str | None:
        is_label = self.schema.n_levels > 0
        is_empty = np.all(np.isnan(new) | is_label, axis=1)
        for j in np.flatnonzero(is_label).tolist():
            if is_empty.any():
                is_empty &= _is_blank(as_given(j))
        if not is_empty.any() or self._has_empty_rows:
            return None
        return (
            f"{is_empty.sum()} of {len(new)} row(s) are empty in every covariate, first at "
            f"position {_position(is_empty.argmax())}. They get the density of a "
            "row of which nothing is known. Drop them if they are blank lines of a file."
        )

    @cached_property
    def _has_empty_rows(self) -> bool:
        """Whether they are usual, as with few covariates and many gaps: one row in a hundred."""
        return bool(np.isnan(self.training).all(axis=1).mean() >= 0.01)

    @cached_property
    def _whole_thousands(self) -> dict[int, tuple[float, float]]:
        """The ranges of the columns of whole numbers that reach the thousands."""
        lows, highs = np.fmin.reduce(self.training), np.fmax.reduce(self.training)
        return {
            j: (lows[j], highs[j])
            for j, column in enumerate(self.schema.columns)
            if column.kind == "number" and highs[j] >= 1000 and _are_whole(self.training[:, j])
        }


def _warn_if(message: str | None) -> None:
    if message:
        warn(message)


def _findings(covariate: Covariate, responses: dict[str, Floats]) -> Iterator[str | None]:
    column = covariate.column
    if column.kind == "category":
        yield _disguised_text(covariate)
        yield _unique_labels(covariate)
        yield _respelt(f"Column {column.name!r}", column.levels, "They count as separate levels.")
    elif column.kind == "number":
        yield _row_numbers(covariate, responses)
        yield from (_copied_response(covariate, name, y) for name, y in responses.items())
    yield _lost_digits(covariate)


def _disguised_text(covariate: Covariate) -> str | None:
    column, codes = covariate.column, _present(covariate.values).astype(np.intp)
    if column.form != "text":
        return None
    text = Text.of(column.levels, np.bincount(codes, minlength=len(column.levels)))
    are_classes = len(column.levels) <= _MOST_CLASSES and {"amount", "word"} & set(text.kinds)
    contents = text.disguised
    if not contents or are_classes or is_declared_category(covariate.as_given()):
        return None
    return (
        f"Column {column.name!r} holds {contents} as text in {text.count(contents)} of "
        f"{len(codes)} rows, and is used as {len(column.levels)} unordered categories. "
        f"{text.cure(contents)} If the values are codes, make it "
        f"{spelled('a categorical type', 'a factor')}; drop it if it is an id."
    )


def _unique_labels(covariate: Covariate) -> str | None:
    n_levels, n_rows = len(covariate.column.levels), len(_present(covariate.values))
    if n_rows < _LEAST_ROWS or n_levels < NEARLY_ALL * n_rows:
        return None
    return (
        f"Column {covariate.column.name!r} looks like an id: it has {n_levels} different labels "
        f"in {n_rows} rows, which say nothing about new rows. Drop it."
    )


def _respelt(what: str, labels: Sequence[str], harm: str) -> str | None:
    first: dict[str, str] = {}
    others = [label for label in labels if first.setdefault(folded(label), label) != label]
    if not others:
        return None
    cure = spelled(".str.strip().str.lower()", "tolower(trimws())")
    return (
        f"{what} has {len(others)} label(s) that differ from another only in case or blanks, such "
        f"as {first[folded(others[0])]!r} and {others[0]!r}. {harm} If they mean the same, spell "
        f"them alike, as by {cure}."
    )


def _row_numbers(covariate: Covariate, responses: dict[str, Floats]) -> str | None:
    """A time trend has the same values. Its name tells it apart, or a y that drifts along it."""
    name, values = covariate.column.name, covariate.values
    if not _are_distinct_integers(values[:_MOST_ROWS]) or not _are_distinct_integers(values):
        return None
    rows = np.argsort(values)[: len(_present(values))]
    low, high = values[rows[[0, -1]]]
    # n draws from r whole numbers all differ with a chance of about exp(-n² / 2r): here e⁻¹⁰.
    is_counter = len(rows) ** 2 > 20 * (high - low)
    if _is_time(covariate) or not (is_counter or _ID_NAME.search(name)):
        return None
    start = f"Column {name!r} looks like an id or a row number: its {len(rows)} values all differ"
    for response, y in responses.items():
        if _is_sorted(y[rows]):
            return (
                f"{start}, and follow the order of the response {response!r}. The fit will look "
                "far better than it is. Drop it, unless it counts time."
            )
    is_trend = any(_drifts(y[rows]) for y in responses.values())
    if is_trend and not (_ID_NAME.search(name) or _ROW_NAME.match(name)):
        return None
    return f"{start}. It is used as a number; drop it unless its order means something."


def _copied_response(covariate: Covariate, name: str, y: Floats) -> str | None:
    """A copy keeps or reverses the order of y exactly, even if rounded. No noisy covariate does."""
    step = -(-len(y) // _MOST_ROWS)
    x, y = covariate.values[::step], y[::step]
    x, y = _present(x), y[~np.isnan(x)]
    if len(x) < _LEAST_ROWS or not np.ptp(x) or not np.ptp(y):
        is_copy = covariate.column.name == name and np.array_equal(x, y)
    elif not any(np.all(np.diff(signed[np.lexsort((signed, y))]) >= 0) for signed in (x, -x)):
        is_copy = False
    else:
        # Series that only grow keep one another's order too.
        is_series = _is_time(covariate) or _is_sorted(y)
        n_values = min(len(np.unique(x)), len(np.unique(y)))
        is_copy = _is_rescaled(x, y) or (n_values >= _LEAST_VALUES and not is_series)
    if not is_copy:
        return None
    if covariate.column.name == name:
        cure = spelled(f"Drop it from X, or pass y={name!r}, which does that.", "Drop it.")
        return f"Column {name!r} is both the response and a covariate. {cure}"
    return (
        f"Column {covariate.column.name!r} looks like the response {name!r} itself, perhaps "
        "logged or in other units: each fixes the other. Drop it from the covariates."
    )


def _lost_digits(covariate: Covariate) -> str | None:
    if not covariate.column.origin or covariate.column.notation:
        return None
    n_values = pc.count_distinct(covariate.as_given()).as_py()
    if not (n_lost := n_values - len(np.unique(_present(covariate.values)))):
        return None
    return (
        f"Column {covariate.column.name!r} spans more digits than float64 holds, so {n_lost} of "
        "its values tie with a neighbour. Split it into a coarse and a fine column if the last "
        "digits matter."
    )


def _total_row(name: str, y: Floats) -> str | None:
    row = np.abs(y).argmax()
    parts = np.delete(y, row)
    # With both signs, a sum of ordinary size can match a row by chance.
    if np.count_nonzero(parts) < _LEAST_ROWS or np.abs(parts).max() > abs(y[row]) / 2:
        return None
    if not np.isclose(parts.sum(), y[row], rtol=1e-4, atol=0):  # the parts may be rounded
        return None
    return (
        f"The response {name!r} at position {_position(row)} is {y[row]:g}, the sum of all other "
        "rows. If that is a line of totals, drop it."
    )


def _missing_code(name: str, values: Floats, counts: np.ndarray) -> str | None:
    """Among the first of these sorted values. A zero is taken as real, as for no spending."""
    for n_codes in range(1, min(_MOST_MISSING_CODES, len(values) - 2) + 1):
        codes, rest, n_rows = values[:n_codes], values[n_codes:], counts[:n_codes].sum()
        gap, is_varied = abs(rest[0] - codes[-1]) / np.ptp(rest), len(rest) >= _LEAST_VALUES
        # The usual codes need be only half a range away, or alone in their sign. Others, ten.
        if all(_MISSING_CODE.fullmatch(f"{code:.10g}") for code in codes):
            # A rounded y can reach −1 honestly, where its counts fall away step by step.
            is_tail = (
                codes[-1] == -1 and rest[0] == 0 and n_rows < counts[n_codes] < counts[n_codes + 1]
            )
            is_apart = gap > 0.5 or (is_varied and codes.max() < 0 <= rest.min() and not is_tail)
        else:
            is_apart = gap > 10 and is_varied and n_codes == 1 and codes[0] != 0
        if is_apart and n_rows > n_codes and (is_varied or gap > 1):
            return (
                f"The response {name!r} is {' or '.join(f'{code:.10g}' for code in codes)} in "
                f"{n_rows} rows, and otherwise from {rest.min():g} to {rest.max():g}. If that is "
                "a code for missing, drop those rows; if it is real, list it in point_masses."
            )
    return None


def _misread_thousands(name: str, new: Floats, low: float, high: float) -> str | None:
    """A reader that takes the mark in "12.345" for a decimal point leaves nothing over 999."""
    if np.any(new >= 1000) or not _are_whole(np.round(1000 * new, 6)):
        return None
    # A whole number is suspect only if it is far too small.
    is_odd = (new % 1 > 0) | (new < low / 100)
    suspects = new[is_odd & (new >= 1) & (low <= 1000 * new) & (1000 * new <= high)]
    if not len(suspects):
        return None
    option = spelled("pandas.read_csv(thousands=)", "gsub()")
    return (
        f"Column {name!r} held whole numbers from {low:g} to {high:g} at fit, but now has "
        f"{suspects[0]:.3f}. If that means {1000 * suspects[0]:.0f}, a thousands separator was "
        f"read as a decimal mark: remove it, as by {option}."
    )


def _position(row: np.integer) -> str:
    return spelled(str(row), str(row + 1))


def _present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _are_whole(values: Floats) -> bool:
    return not np.any(values % 1 > 0)


def _are_distinct_integers(values: Floats) -> bool:
    values = _present(values)
    return _are_whole(values) and len(np.unique(values)) == len(values) >= _LEAST_ROWS


def _is_blank(array: pa.Array) -> Flags:
    positions, values = factorise(array)
    # A null has position -1, which picks the last entry.
    return np.array([not label.strip() for label in labels_of(values)] + [True])[positions]


def _is_time(covariate: Covariate) -> bool:
    values = _present(covariate.values)
    are_years = _YEARS[0] <= values.min() and values.max() <= _YEARS[1]
    return bool(are_years or _TIME_NAME.search(covariate.column.name))


def _is_sorted(y: Floats) -> bool:
    """Either way, and perhaps only within a few groups."""
    steps = np.sign(np.diff(y))
    n_turns = min(np.sum(steps > 0), np.sum(steps < 0))
    return bool(steps.any() and n_turns <= (1 - NEARLY_ALL) * np.count_nonzero(steps))


def _drifts(y: Floats) -> bool:
    """Whether ranks correlate with their position or their neighbour, by over 3 standard errors."""
    ranks = np.unique(y, return_inverse=True)[1]
    pairs = ((ranks, np.arange(len(y))), (ranks[1:], ranks[:-1]))
    return any(_squared_correlation(*pair) * len(y) > 3**2 for pair in pairs)


def _is_rescaled(x: Floats, y: Floats) -> bool:
    """Whether the two, or their logs, lie on a line to within a thousandth of their spread."""
    with np.errstate(all="ignore"):
        pairs = product(*((side, np.log(side), np.log1p(side)) for side in (x, y)))
        return any(_squared_correlation(*pair) > 1 - 0.001**2 for pair in pairs)


def _squared_correlation(one: np.ndarray, other: np.ndarray) -> float:
    """NaN if either is constant or not finite."""
    with np.errstate(all="ignore"):
        return float(np.corrcoef(one, other)[0, 1] ** 2)
