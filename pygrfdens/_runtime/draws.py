"""Random draws that stay the same under every NumPy.

A stored model draws its folds and half-samples again from its seed. NumPy promises to keep the
raw output of PCG64, but not what `Generator` makes of it. These methods give what `Generator`'s
gave to release 0.1.0, and must never change.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pygrfdens._runtime import ziggurat
from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.types import Floats, Ints

Shape = int | tuple[int, ...]

_MAX_RANGE = 2**31


class Draws:
    def __init__(self, seed: int | np.random.SeedSequence) -> None:
        self._bits = np.random.PCG64(seed)
        self._spare = np.empty(0, np.int64)  # the unused half of a 64-bit word

    def random(self, size: Shape) -> Floats:
        return (self._bits.random_raw(size) >> np.uint64(11)) * 2.0**-53

    def uniform(self, low: float, high: float, size: Shape) -> Floats:
        return low + (high - low) * self.random(size)

    def standard_normal(self, size: Shape) -> Floats:
        return ziggurat.normals(self._bits, int(np.prod(size))).reshape(size)

    def integers(self, stop: int, *, size: Shape = (), dtype: type = np.int64) -> Any:
        """From 0 to under `stop`, which is at most 2³¹, or else a power of two from 2³³."""
        count, power = int(np.prod(size)), int(stop).bit_length() - 1
        if 1 <= stop <= _MAX_RANGE:
            values = self._up_to(np.full(count, stop - 1))
        elif stop == 2**power and 32 < power <= 64:
            values = self._bits.random_raw(count) >> np.uint64(64 - power)
        else:
            raise ValueError(f"Cannot draw integers under {stop}.")
        return values.astype(dtype).reshape(size)[()]

    def permutation(self, items: int | ArrayLike) -> Any:
        items = _population(items)
        return items[self._shuffled(len(items), len(items), by_mask=True)]

    def choice(
        self, items: int | ArrayLike, size: Shape, replace: bool = True, p: Floats | None = None
    ) -> Any:
        items, count = _population(items), int(np.prod(size))
        if not replace and count > (len(items) if p is None else np.count_nonzero(p)):
            raise ValueError(f"Cannot draw {count} distinct items from so few.")
        if p is not None:
            chosen = self._weighted(p, count) if replace else self._distinct_weighted(p, count)
        elif replace:
            chosen = self.integers(len(items), size=count)
        else:
            chosen = self._distinct(len(items), count)
        return items[chosen.reshape(size)]

    def _weighted(self, odds: Floats, count: int) -> Ints:
        totals = np.cumsum(odds)
        return np.searchsorted(totals / totals[-1], self.random(count), side="right")

    def _distinct_weighted(self, odds: Floats, count: int) -> Ints:
        odds = np.array(odds)
        chosen: list[int] = []
        while len(chosen) < count:
            chosen += dict.fromkeys(self._weighted(odds, count - len(chosen)).tolist())
            odds[chosen] = 0
        return np.array(chosen, dtype=np.int64)

    def _distinct(self, total: int, count: int) -> Ints:
        if total > 10_000 and count > total // 50:
            return self._shuffled(total, count)[total - count :]
        # Floyd's algorithm.
        tops = np.arange(total - count, total)
        chosen: dict[int, None] = {}
        for top, value in zip(tops.tolist(), self._up_to(tops).tolist(), strict=True):
            chosen[top if value in chosen else value] = None
        return np.array(list(chosen), dtype=np.int64)[self._shuffled(count, count)]

    def _shuffled(self, total: int, count: int, by_mask: bool = False) -> Ints:
        """Fisher and Yates's shuffle, from the end, of the last `count` places."""
        order = np.arange(total)
        self._up_to(np.arange(total - 1, max(total - count, 1) - 1, -1), by_mask, order)
        return order

    def _up_to(self, tops: Ints, by_mask: bool = False, order: Ints | None = None) -> Ints:
        """A draw from 0 to each top. With `order`, each swaps its place there with the top's."""
        values, is_open = np.zeros(len(tops), np.int64), tops > 0
        tops, drawn = tops[is_open].astype(np.int64), values[is_open]
        order, done = np.empty(0, np.int64) if order is None else order, 0
        while done < len(tops):
            # Each draw takes at least one half, so none is taken from the stream in vain.
            done = _accept(self._halves(len(tops) - done), tops, by_mask, done, drawn, order)
        values[is_open] = drawn
        return values

    def _halves(self, count: int) -> Ints:
        """32-bit numbers: each word's lower half, then its upper."""
        words = self._bits.random_raw(math.ceil((count - len(self._spare)) / 2))
        halves = np.concatenate([self._spare, words.astype("<u8", copy=False).view("<u4")])
        self._spare = halves[count:].copy()
        return halves[:count]


def _population(items: int | ArrayLike) -> NDArray[Any]:
    return np.arange(items) if isinstance(items, int | np.integer) else np.asarray(items)


@kernel
def _accept(halves: Ints, tops: Ints, by_mask: bool, done: int, drawn: Ints, order: Ints) -> int:
    """Rejection sampling, of masked bits or by Lemire's product. Returns how many are done."""
    for half in halves:
        top = tops[done]
        if by_mask:
            mask = top | top >> 1
            mask |= mask >> 2
            mask |= mask >> 4
            mask |= mask >> 8
            value = half & (mask | mask >> 16)
            is_kept = value <= top
        else:
            product = half * (top + 1)
            value, is_kept = product >> 32, product & 0xFFFFFFFF >= 0x100000000 % (top + 1)
        if is_kept:
            drawn[done] = value
            done += 1
            if len(order):
                order[top], order[value] = order[value], order[top]
    return done
