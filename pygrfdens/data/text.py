"""Finds why numbers or dates were read as text, and words the cure.

It is for text that `notation` cannot read: "1,234" and "01/02/2020" each have two meanings, and
only the user knows which.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.language import literal, spelled
from pygrfdens._runtime.types import Ints
from pygrfdens.data.frames import quoted
from pygrfdens.data.notation import read_amount, read_period

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY, _CLOCK = r"([0-2]?\d|3[01])", r"[0-2]?\d:[0-5]\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_CALENDAR = (
    rf"\d{{4}}[-/.](0?\d|1[0-2])[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](\d\d|\d{{4}})"
    rf"|\d{{4}}[-/](0\d|1[0-2])|({_DAY}\.?[- ]?)?{_MONTH}[- ]?({_DAY},? )?(\d\d|\d{{4}})"
    r"|\d{4}[- ]?(w[0-5]?\d|h[12])|q[1-4][-/ ']+\d\d|[1-4]q\d\d|(0?[1-9]|1[0-2])/\d\d"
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
NEARLY_ALL = 0.9  # leaves room for slips of the pen
_MOST_UNITS = 10  # with more, the words after the numbers are no units, as in "12 Main St"
_KINDS_OF = {"dates": ["date"], "times": ["time"], "numbers": ["plain", "styled", "amount"]}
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
        kinds = np.array([_kind(label) for label in labels])
        if len(_units(labels)) > _MOST_UNITS:
            kinds[kinds == "amount"] = "word"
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
            holding = self._holding(contents)
            if holding.any() and (
                self.counts[holding].sum() > self.counts[filled].sum() / 2
                or holding.sum() >= NEARLY_ALL * filled.sum()
            ):
                return contents
        return None

    def count(self, contents: str) -> int:
        """How many rows hold such contents."""
        return int(self.counts[self._holding(contents)].sum())

    def cure(self, contents: str) -> str:
        """The text that keeps the column from holding such contents, and what to do."""
        holding, sentences = self._holding(contents), []
        if not holding.all():
            marks = self.labels[~holding].tolist()
            option = spelled("pandas.read_csv(na_values=", "read.csv(na.strings = ")
            sentences.append(
                f"{self.counts[~holding].sum()} row(s) hold other text: {quoted(marks)}. Correct "
                f"it or, if it marks gaps, read it as missing, as in {option}{literal(marks[:3])})."
            )
        amounts, styled = (
            self.labels[holding & (self.kinds == kind)] for kind in ("amount", "styled")
        )
        if len(amounts):
            units = _units(amounts)
            remover = spelled(".str.replace() and pandas.to_numeric()", "sub() and as.numeric()")
            sentences.append(
                f"Give amounts such as {quoted(list(units.values()), 3)} as plain numbers in one "
                f"unit, without grouping marks and with a decimal point, as by {remover}."
            )
        elif len(styled):
            options = spelled("pandas.read_csv(decimal=, thousands=)", "read.csv(dec =) or gsub()")
            sentences.append(
                f"Numbers such as {styled[0]!r} must be parsed, without grouping marks or symbols "
                f"and with a decimal point, as by {options}."
            )
        elif holding.any():
            sentences.append(
                f"Convert text such as {self.labels[holding][0]!r} to {contents}, as by "
                f"{spelled(*_CONVERTERS[contents])}."
            )
        return " ".join(sentences)

    def explains(self, contents: str) -> bool:
        """Whether `cure` has something to say of a column that should hold `contents`."""
        return self.disguised == contents or bool(np.all(self.kinds == "gap"))

    def _holding(self, contents: str) -> np.ndarray:
        return np.isin(self.kinds, _KINDS_OF[contents])


def folded(label: str) -> str:
    """A label apart from its case, its blanks and the way its accents are encoded."""
    words = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"(?<!\d) | (?!\d)", "", words)  # but "1 12" is not "11 2"


def _kind(label: str) -> str | None:
    if match := _KIND.fullmatch(label.strip()):
        return match.lastgroup
    return "date" if read_period(label) else "amount" if read_amount(label) else "word"


def _units(labels: Iterable[str]) -> dict[str, str]:
    """An example of each."""
    return {amount.unit: label for label in labels if (amount := read_amount(label))}
