"""Reads months, quarters and amounts with a unit from text, where that text has one meaning."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from pygrfdens.data.arrow import factorise, labels_of

PERIOD = "period"  # stands as the unit of months and quarters

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: month for month, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)
}
# Other years are more likely codes.
_YEAR = r"(?P<year>1[6-9]\d\d|2[01]\d\d)"
_NAME, _MONTH = rf"(?P<name>{'|'.join(_MONTHS)})\.?", r"(?P<month>0?[1-9]|1[0-2])"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}([-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}",
        rf"{_NAME}(, |[-/ ])?{_YEAR}",
        rf"{_YEAR}[-/.:_ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/._ ]?{_YEAR}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_YEAR}",
    )
]

# Only a currency may come first, since "town 3" is a label. For "3b" or "2nd" to stay labels too,
# a unit that is not listed needs a blank before it.
_CURRENCY = r"(?:us|[acr])?\$|[€£¥₹₩₽]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|brl|sek|nok|dkk|pln|zar"
_SHORT_UNIT = (
    r"%|°[cf]?|[kmµ]?g|[kcm]?m[23²³]?|ml|lbs?|oz|ft|mph|km/h|[km]?wh?|[kmgt]b|ms|min|h|yrs?"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?)"
    rf"(?P<after> ?(?:{_CURRENCY}|{_SHORT_UNIT})| [^\W\d][\w/]*\.?(?: [^\W\d]+)?)?"
)
# By decimal mark. India groups by twos above the thousands.
_NUMERALS = {
    decimal: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}'’ ]\d\d\d?)*[{other}'’ ]\d{{3}})([{decimal}]\d+)?"
    )
    for decimal, other in (".,", ",.")
}


class Amount(NamedTuple):
    unit: str  # with "#" for the number, as in "$#" or "# kg"
    digits: str
    values: dict[str, float]  # under each decimal mark that suits the digits

    @property
    def is_ambiguous(self) -> bool:
        """As "1,234" and "1.234" are."""
        return len(set(self.values.values())) > 1


@dataclass(frozen=True)
class Notation:
    """How a training column was typed. The marks say how to read "1,234" or "1.234", if known."""

    unit: str
    thousands: str = ""
    decimal: str = ""

    @classmethod
    def learn(cls, labels: Sequence[str]) -> Notation | None:
        """None unless all but the blank labels are periods, or amounts of one unit."""
        labels = [label for label in labels if label.strip()]
        if labels and all(map(read_period, labels)):
            return None if all(map(_is_season, labels)) else cls(PERIOD)
        if not labels or not all(map(read_amount, labels)):
            return None
        amounts = [amount for amount in map(read_amount, labels) if amount]
        unit, marks = amounts[0].unit, _decimal_marks(amounts)
        if any(amount.unit != unit for amount in amounts) or not marks:
            return None
        if len(marks) == 2 and not any(amount.is_ambiguous for amount in amounts):
            return cls(unit)
        if len(marks) == 2 and unit not in ("$#", "£#"):  # those go with a decimal point
            return None
        decimal, other = ".," if "." in marks else ",."
        is_grouped = any(other in amount.digits for amount in amounts)
        # Among amounts in the thousands, a first "1.234" may as well be one of them.
        is_safe = max(abs(amount.values[decimal]) for amount in amounts) < 1000 or any(
            amount.digits[-4:-3] == decimal for amount in amounts
        )
        return cls(unit, other if is_grouped else "", decimal if is_safe else "")

    def read(self, array: pa.Array, name: str) -> pa.Array:
        """Text as dates or numbers, with nulls for blanks."""
        positions, distinct = factorise(array)
        labels = labels_of(distinct)
        filled = [label for label in labels if label.strip()]
        values = self._periods(filled, name) if self.unit == PERIOD else self._amounts(filled, name)
        by_label = dict(zip(filled, values, strict=True))
        rows = pa.array(positions, mask=positions < 0)
        return pa.array([by_label.get(label) for label in labels]).take(rows)

    def _periods(self, labels: list[str], name: str) -> Sequence[dt.date | None]:
        periods = [read_period(label) for label in labels]
        if None in periods:
            raise ValueError(
                f"Column {name!r} held months or quarters at fit, but "
                f"{labels[periods.index(None)]!r} is neither. Write it as '2020-12' or '2020Q4', "
                "give dates, or mark it as missing."
            )
        return periods

    def _amounts(self, labels: list[str], name: str) -> Sequence[float]:
        amounts = []
        for label in labels:
            amount = read_amount(label)
            if amount is None or amount.unit != self.unit:
                raise ValueError(
                    f"Column {name!r} held amounts like {self.unit.replace('#', '12')!r} at fit, "
                    f"but now holds {label!r}. Give it in that unit, or mark it as missing."
                )
            amounts.append(amount)
        marks, values = _decimal_marks(amounts), []
        for label, amount in zip(labels, amounts, strict=True):
            readings = self._readings(amount, marks) if amount.is_ambiguous else amount.values
            if len(set(readings.values())) != 1:
                raise ValueError(
                    f"Column {name!r} holds {label!r}, which may mean {amount.values['.']:g} or "
                    f"{amount.values[',']:g}: the training rows did not use that mark in this way. "
                    "Give the column as numbers."
                )
            values.append(next(iter(readings.values())))
        return values

    def _readings(self, amount: Amount, marks: set[str]) -> dict[str, float]:
        """The rows that come with an amount settle its decimal mark, or else the training rows."""
        if len(marks) == 2 and amount.digits[-4] == self.decimal:
            marks = {self.decimal}
        elif len(marks) == 2 and amount.digits[-4] == self.thousands:
            marks = marks - {self.thousands}
        return {mark: amount.values[mark] for mark in marks}


def read_period(label: str) -> dt.date | None:
    """The first day of a month or quarter."""
    text = _tidy(label)
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            if "quarter" in parts:
                return dt.date(int(parts["year"]), 3 * int(parts["quarter"]) - 2, 1)
            month = _MONTHS[parts["name"]] if "name" in parts else int(parts["month"])
            return dt.date(int(parts["year"]), month, 1)
    return None


def read_amount(label: str) -> Amount | None:
    """A number with a unit or a currency."""
    match = _AMOUNT.fullmatch(_tidy(label))
    if not match or not (match["before"] or match["after"]):
        return None
    digits, sign = match["digits"], -1 if "-" in match["sign"] + match["inner_sign"] else 1
    values = {
        mark: sign * float(re.sub(rf"[^\d{mark}]", "", digits).replace(mark, "."))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(digits)
    }
    # "1 year" and "2 years" have one unit, but "m" and "ms" are two.
    after = re.sub(r"(?<=\w\w)s$", "", (match["after"] or "").strip(" ."))
    return Amount(f"{match['before'] or ''}# {after}".strip(), digits, values) if values else None


def _decimal_marks(amounts: Sequence[Amount]) -> set[str]:
    """Those that suit every amount."""
    return set(_NUMERALS).intersection(*(amount.values for amount in amounts))


def _is_season(label: str) -> bool:
    """Whether it can be two years, as "2010-11" can."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", label.strip())
    return bool(match and (int(match[1]) + 1) % 100 == int(match[2]))


def _tidy(label: str) -> str:
    return " ".join(label.lower().replace("\N{MINUS SIGN}", "-").split())
