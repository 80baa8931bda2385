"""Finds why numbers or dates were read as text, and words the cure.

Nothing is parsed: "1,234" and "01/02/2020" each have two meanings, and only the user knows which.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.language import literal, spelled
from pygrfdens._runtime.types import Ints
from pygrfdens.data.frames import quoted

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY, _CLOCK = r"([0-2]?\d|3[01])", r"[0-2]?\d:[0-5]\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_CALENDAR = (
    rf"\d{{4}}[-/.](0?\d|1[0-2])[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](\d\d|\d{{4}})"
    rf"|\d{{4}}[-/](0\d|1[0-2])|({_DAY}\.?[- ]?)?{_MONTH}[- ]?({_DAY},? )?(\d\d|\d{{4}})"
)
# The first that matches counts.
_PATTERNS = {
    "gap": r"[-–—?.*_]*|#?n\.?/?[ad]\.?|<na>|na[nt]|null|none|nil|missing|unknown|#[a-z/0]+[!?]",
    "plain": r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?",
    "date": rf"({_CALENDAR})([t ]{_CLOCK} ?(z|[a-z]{{3,4}}|[-+]\d\d:?(\d\d)?)?)?",
    "time": _CLOCK,
    # Digits with grouping or decimal marks, perhaps a sign or brackets, a currency or a per cent.
    "styled": r"\(?[-+−]?[$€£¥]?\s?[-−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?\s?[%$€£¥]?\)?",
}
_KIND = re.compile("|".join(f"(?P<{k}>{p})" for k, p in _PATTERNS.items()), re.IGNORECASE)
_NEARLY_ALL = 0.9
_KINDS_OF = {"dates": ["date"], "times": ["time"], "numbers": ["plain", "styled"]}
_CONVERTERS = {
    "dates": ("pandas.to_datetime()", "as.Date() or as.POSIXct()"),
    "times": ("pandas.to_timedelta()", "as.difftime()"),
    "numbers": ("pandas.to_numeric()", "as.numeric(as.character())"),
}


@dataclass(frozen=True)
class Text:
    """The distinct strings of a column, commonest first, with what each looks like."""

    labels: np.ndarray
    counts: Ints
    kinds: np.ndarray

    @classmethod
    def of(cls, labels: Sequence[str], counts: Ints) -> Text:
        order = np.argsort(-counts, kind="stable")
        matches = (_KIND.fullmatch(label.strip()) for label in labels)
        kinds = np.array([match.lastgroup if match else "word" for match in matches])
        return cls(np.array(labels, dtype=object)[order], counts[order], kinds[order])

    @classmethod
    def in_array(cls, array: pa.Array) -> Text:
        values, counts = pc.value_counts(array.drop_null()).flatten()
        return cls.of([str(value) for value in values.to_pylist()], counts.to_numpy())

    @property
    def disguised(self) -> str | None:
        """Whether this is mostly "numbers", "dates" or "times", apart from its marks for gaps."""
        filled = self.kinds != "gap"
        for contents in _KINDS_OF:
            own = self._holding(contents)
            if own.any() and (
                self.counts[own].sum() > self.counts[filled].sum() / 2
                or own.sum() >= _NEARLY_ALL * filled.sum()
            ):
                return contents
        return None

    def count(self, contents: str) -> int:
        """How many rows hold such contents."""
        return int(self.counts[self._holding(contents)].sum())

    def cure(self, contents: str) -> str:
        """The text that keeps the column from holding such contents, and what to do."""
        own, sentences = self._holding(contents), []
        if not own.all():
            marks = self.labels[~own].tolist()
            option = spelled("pandas.read_csv(na_values=", "read.csv(na.strings = ")
            sentences.append(
                f"{self.counts[~own].sum()} row(s) hold other text: {quoted(marks)}. Correct it "
                f"or, if it marks gaps, read it as missing, as in {option}{literal(marks[:3])})."
            )
        styled = self.labels[own & (self.kinds == "styled")]
        if len(styled):
            options = spelled("pandas.read_csv(decimal=, thousands=)", "read.csv(dec =) or gsub()")
            sentences.append(
                f"Numbers such as {styled[0]!r} must be parsed, without grouping marks or symbols "
                f"and with a decimal point, as by {options}."
            )
        elif own.any():
            sentences.append(
                f"Convert text such as {self.labels[own][0]!r} to {contents}, as by "
                f"{spelled(*_CONVERTERS[contents])}."
            )
        return " ".join(sentences)

    def explains(self, contents: str) -> bool:
        """Whether `cure` has something to say of a column that should hold `contents`."""
        return self.disguised == contents or bool(np.all(self.kinds == "gap"))

    def _holding(self, contents: str) -> np.ndarray:
        return np.isin(self.kinds, _KINDS_OF[contents])
