"""A censored response: as the user gives it, and as intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data.arrow import kind_of
from pygrfdens.data.foreign import from_registered
from pygrfdens.data.vectors import as_numbers, column_names, read_one

# With fewer, one half-sample in 30 or more has no event, and so no refit to show the error.
_FEW_EVENTS = 6


class Censored:
    """A response that is known only in part, as `y` for `fit`, `score` and `score_samples`.

    Each argument is a vector, or the name of a column of X, which is then no covariate.

    Parameters
    ----------
    time : numbers
        The value of y where `event` is true. Elsewhere y is only known to be greater.
    event : Booleans, or 0s and 1s
        True where `time` was seen, and false where it is censored.
    entry : numbers or None
        Late entry: the row is in the table only because its y is greater than this.
    """

    _name: str | None = None  # of the response, where the parts do not tell it

    def __init__(self, time: Any, event: Any, entry: Any = None) -> None:
        self._parts = {"time": time, "event": event, "entry": entry}

    @classmethod
    def between(cls, lower: Any, upper: Any, entry: Any = None) -> Self:
        """y is above `lower` and at most `upper`.

        Equal ends give its exact value, and an infinite or missing end is open.
        """
        return cls._of({"lower": lower, "upper": upper, "entry": entry})

    @classmethod
    def _of(cls, parts: dict[str, Any]) -> Self:
        censored = cls.__new__(cls)
        censored._parts = parts
        return censored

    # scikit-learn's splitters need these three.
    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __len__(self) -> int:
        return len(next(iter(self._vectors().values())))

    def __getitem__(self, rows: Any) -> Self:
        chosen = {name: np.asarray(part)[rows] for name, part in self._vectors().items()}
        return self._of({"entry": None} | chosen)

    def __repr__(self) -> str:
        given = {name: part for name, part in self._parts.items() if part is not None}
        shown = (f"{k}={v!r}" if isinstance(v, str) else f"{k}=…" for k, v in given.items())
        return f"Censored{'' if 'time' in given else '.between'}({', '.join(shown)})"

    def _vectors(self) -> dict[str, Any]:
        if any(isinstance(part, str) for part in self._parts.values()):
            raise TypeError(
                "This Censored names columns, so it has no rows to count or split. Give it the "
                "columns themselves."
            )
        return {name: part for name, part in self._parts.items() if part is not None}


@dataclass(frozen=True)
class Observations(Rows):
    """y is in (lower, upper], or equals both. The row was seen only because y > entry.

    Arrays have shape (n, 1) or, for exact values of several responses, (n, p).
    """

    lower: Floats
    upper: Floats
    entry: Floats  # −inf for none

    @classmethod
    def exact(cls, values: Floats) -> Observations:
        return cls(values, values, np.broadcast_to(-np.inf, values.shape))

    @property
    def is_exact(self) -> Flags:
        return self.lower[:, 0] == self.upper[:, 0]

    @property
    def is_complete(self) -> bool:
        """Whether nothing is censored or truncated."""
        return bool(self.is_exact.all() and np.isinf(self.entry).all())

    @property
    def typical(self) -> Floats:
        """One number for each row, which serves to rank them: the middle of the finite ends."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.upper)
        return lower + (np.where(np.isfinite(self.upper), self.upper, lower) - lower) / 2

    @cached_property
    def follow_up(self) -> tuple[float, float]:
        """The least and the greatest known value, on the sides on which some row is open."""
        ends = np.hstack([self.lower, self.upper])
        known, is_open = ends[np.isfinite(ends)], np.isinf(ends).sum(axis=0)
        return known.min() if is_open[0] else -np.inf, known.max() if is_open[1] else np.inf

    def axis(self, response: int) -> Observations:
        return Observations(*(end[:, [response]] for end in (self.lower, self.upper, self.entry)))


def named_columns(y: Any, n_rows: int) -> list[str]:
    """The columns of X that `y` names."""
    parts = y._parts.values() if isinstance(y, Censored) else [y]
    return [name for part in parts for name in column_names(part, n_rows)]


def read_censored(X: Any, y: Any, n_rows: int) -> tuple[Observations, str] | None:
    """The response and its name, or None if it is not given as a censored one."""
    y = _from_structured(from_registered(y))
    if isinstance(y, list | tuple | dict):
        parts = y.values() if isinstance(y, dict) else y
        if any(isinstance(part, Censored) for part in parts):
            raise ValueError("A censored y must be the only response. Fit each response by itself.")
    if not isinstance(y, Censored):
        return None
    columns = {
        name: read_one(X, part, name, n_rows)
        for name, part in y._parts.items()
        if part is not None or name != "entry"
    }
    if "time" in columns:
        lower = as_numbers(*columns["time"])
        upper = np.where(_flags(*columns["event"]), lower, np.inf)
    else:
        lower, upper = _ends(*columns["lower"], -np.inf), _ends(*columns["upper"], np.inf)
    entry = _ends(*columns["entry"], -np.inf) if "entry" in columns else np.full(n_rows, -np.inf)
    name = y._parts.get("time", y._name)
    name = name if isinstance(name, str) else getattr(name, "name", None)
    return _checked(lower, upper, entry), name if name and isinstance(name, str) else "y"


def censoring_of(observed: Observations, weights: Floats | None) -> Observations | None:
    """`observed`, unless all its rows of positive weight are complete."""
    used = observed if weights is None else observed[np.flatnonzero(weights)]
    if used.is_complete:
        return None
    if np.isinf(used.upper).all() or np.isinf(used.lower).all():
        raise ValueError(
            f"y has no events: all {len(used)} rows are censored on the same side, which says "
            "nothing of where y lies. Check that the flag is true where the time was seen."
        )
    if len(_thresholds(used)) < 2:
        raise ValueError(
            "Every row of y has the same threshold, which says nothing of a density. Fit the "
            "Boolean of whether y is above it."
        )
    if (n_events := np.isfinite(used.upper).sum()) < _FEW_EVENTS:
        warn(
            f"y has only {n_events} event(s) in {len(used)} rows. The shape of its density is a "
            "guess, and bands will be too narrow. Give more rows, or a longer follow-up."
        )
    return observed


def _thresholds(observed: Observations) -> Floats:
    """The exact values, and the ends that some row may lie below and some above."""
    ends = np.unique(np.hstack([observed.lower, observed.upper]))
    return np.union1d(ends[1:-1], observed.lower[observed.is_exact])


def _from_structured(y: Any) -> Any:
    """scikit-survival's array has a Boolean field for the event, and then one for the time."""
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    if not fields or len(fields) != 2 or y.dtype[0].kind != "b":
        return y
    return Censored(y[fields[1]], y[fields[0]])


def _flags(array: pa.Array, what: str) -> Flags:
    values = as_numbers(array, what) if kind_of(array) in ("number", "boolean", "empty") else None
    if values is None or not np.isin(values, (0, 1)).all():
        codes = sorted(set(array.to_pylist()), key=str)
        raise ValueError(
            f"{what} must be true or 1 where the time was seen, and false or 0 where it is "
            f"censored, but holds {codes[:6]}. Compare it with the code of the event. "
            "Competing risks, with a code for each kind of event, are not modelled."
        )
    return values == 1


def _ends(array: pa.Array, what: str, open_end: float) -> Floats:
    """Missing values stand for the `open_end`."""
    values, is_given = np.full(len(array), open_end), array.is_valid().to_numpy(False)
    values[is_given] = as_numbers(array.drop_null(), what, finite=False)
    if (wrong := values == -open_end).any():
        raise ValueError(
            f"{what} is {-open_end} in {wrong.sum()} row(s). Write {open_end} for an open end."
        )
    return values


def _checked(lower: Floats, upper: Floats, entry: Floats) -> Observations:
    def refuse(rows: Flags, finding: str, cure: str) -> None:
        if rows.any():
            first = int(np.argmax(rows))
            raise ValueError(
                f"{finding} in {rows.sum()} row(s), first in row "
                f"{spelled(str(first), str(first + 1))}. {cure}"
            )

    refuse(lower > upper, "lower is above upper", "Swap them, or correct those rows.")
    refuse(np.isinf(lower) & np.isinf(upper), "y has neither end", "Drop those rows.")
    # Durations start at 0, so an entry there is no late one.
    if not np.any(np.where(np.isfinite(lower), lower, upper) < 0):
        entry = np.where(entry <= 0, -np.inf, entry)
    refuse(
        (entry >= upper) | (np.isinf(upper) & (entry > lower)),
        "entry is at or after the exit",
        "A row must enter before its time. Correct those rows, or drop them.",
    )
    # An exact value is already above its entry.
    return Observations(np.maximum(lower, entry)[:, None], upper[:, None], entry[:, None])
