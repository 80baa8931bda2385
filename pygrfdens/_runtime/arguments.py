"""Checks of single arguments, with errors that name them."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from pygrfdens._runtime.language import literal, named, spelled


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def whole_number(name: str, value: Any, low: int, high: int, other: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(_refusal(name, f"a whole number from {low:,} to {high:,}", other, value))
    return int(value)


def number(name: str, value: Any, low: float, high: float, other: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(_refusal(name, f"a number from {low:g} to {high:g}", other, value))
    return float(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(_refusal(name, "between 0 and 1, such as 0.95", "", value))
    return float(value)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not any(type(value) is type(option) and value == option for option in options):
        listed = ", ".join(map(literal, options[:-1]))
        raise ValueError(_refusal(name, listed, literal(options[-1]), value))
    return value


def flag(name: str, value: Any) -> bool:
    return choice(name, value, (True, False))


def response_axis(response: Any, names: tuple[str, ...]) -> int:
    """The position of a response that is given by name or by position."""
    if isinstance(response, str) and response in names:
        return names.index(response)
    return whole_number("response", response, 0, len(names) - 1, f"one of {literal(list(names))}")


def seed_from(random_state: Any) -> int:
    """An integer stands for itself; a generator is drawn from; None gives a fresh seed."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**53))
    return whole_number(
        "random_state", random_state, 0, 2**64 - 1, spelled("a NumPy generator or None", "NULL")
    )


def _refusal(name: str, wanted: str, other: str, value: Any) -> str:
    wanted += f" or {other}" if other else ""
    return f"{named(name)} must be {wanted}, not {literal(value)}."
