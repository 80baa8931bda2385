"""Machine code that numba has no words for. Tables are C-ordered, of two dimensions."""

from __future__ import annotations

from itertools import product
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from pygrfdens._runtime.compile import inner, instruction

# Rows by which a prefetch should lead.
AHEAD = 12
# Columns that `sum_below` takes at once.
LANES = 32


def on_cache_lines(n_rows: int, width: int, dtype: Any = np.float64) -> Any:
    """An empty table that starts where a cache line does, so that its rows span the fewest."""
    block = np.empty(n_rows * width + 16, dtype)
    start = -block.ctypes.data % 64 // block.itemsize
    return block[start : start + n_rows * width].reshape(n_rows, width)


def _address(context: Any, builder: Any, kind: Any, table: Any, row: Any, column: Any) -> Any:
    """Of a cell in a table of this type."""
    array = cgutils.create_struct_proxy(kind)(context, builder, value=table)
    start = builder.mul(row, builder.extract_value(array.shape, 1))
    return builder.gep(array.data, [builder.add(start, column)])


def _start_loading(builder: Any, cell: Any) -> None:
    address, word = builder.bitcast(cell, ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    builder.call(function, [address, word(0), word(3), word(1)])


def _prefetch(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """Start loading a cell that a later step will read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _start_loading(builder, _address(context, builder, table, *arguments))

    return numba.void(table, numba.intp, numba.intp), generate


def _adder(count: int) -> Any:
    """Makes `add(sums, at, table, row, column)`, which adds so many columns in one step."""

    def add(typing_context: Any, sums: Any, at: Any, table: Any, row: Any, column: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            vector, addresses = ir.VectorType(context.get_value_type(sums.dtype), count), []
            for kind, line in ((sums, arguments[:2]), (table, arguments[2:4])):
                start = _address(context, builder, kind, line[0], line[1], arguments[4])
                addresses.append(builder.bitcast(start, vector.as_pointer()))
            total = builder.fadd(*(builder.load(address, align=4) for address in addresses))
            builder.store(total, addresses[0], align=4)

        return numba.void(sums, numba.intp, table, numba.intp, numba.intp), generate

    def add_slowly(sums: Any, at: int, table: Any, row: int, column: int) -> None:
        sums[at, column : column + count] += table[row, column : column + count]

    return instruction(add, add_slowly)


def _sum_below(typing_context: Any, table: Any, rows: Any, amounts: Any, out: Any, at: Any) -> Any:
    """`_sum_below_slowly`, with the sums in registers. numba's own loops keep them in memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, word, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32), arguments[4].type
        listed = cgutils.create_struct_proxy(rows)(context, builder, value=arguments[1])

        def row_at(start: Any, step: int) -> tuple[Any, Any]:
            """The row, and whether there is one. Past the end, the first of the four stands in."""
            position = builder.add(start, index(step))
            exists = builder.icmp_signed("<", position, listed.nitems)
            place = builder.gep(listed.data, [builder.select(exists, position, start)])
            return builder.zext(builder.load(place), index), exists

        def cell(argument: int, row: Any, column: Any = arguments[4]) -> Any:
            kind, array = signature.args[argument], arguments[argument]
            return _address(context, builder, kind, array, row, column)

        def stretch(argument: int, row: Any) -> Any:
            return builder.bitcast(cell(argument, row), lanes.as_pointer())

        def term(row: Any, exists: Any, which: int) -> Any:
            amount = builder.load(cell(2, row, index(which)))
            amount = builder.select(exists, amount, amount.type(0))
            first = builder.insert_element(lanes(None), amount, word(0))
            every = builder.shuffle_vector(first, first, ir.VectorType(word, LANES)(None))
            is_below = builder.fcmp_ordered("<=", builder.load(stretch(0, row), align=4), cuts)
            return builder.select(is_below, every, lanes(None))

        cuts = builder.load(stretch(3, index(2)), align=4)
        sums = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(2)]
        with cgutils.for_range_slice(builder, index(0), listed.nitems, index(4)) as (start, _):
            for step, lane in product(range(16, 20), range(0, LANES, 16)):
                _start_loading(builder, builder.gep(cell(0, row_at(start, step)[0]), [index(lane)]))
            for which, total in enumerate(sums):
                a, b, c, d = (term(*row_at(start, step), which) for step in range(4))
                four = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
                builder.store(builder.fadd(builder.load(total), four), total)
        for which, total in enumerate(sums):
            builder.store(builder.load(total), stretch(3, index(which)), align=4)

    return numba.void(table, rows, amounts, out, numba.intp), generate


def _sum_below_slowly(table: Any, rows: Any, amounts: Any, out: Any, at: int) -> None:
    """For `LANES` columns from `at`, sum two `amounts` over the rows at or under the cut.

    The sums go to out[0] and out[1], and out[2] holds the cuts. All is float32, and `rows` uint32.
    """
    columns = slice(at, at + LANES)
    is_below = table[rows, columns] <= out[2, columns]
    out[:2, columns] = np.sum(amounts[rows, :, None] * is_below[:, None], axis=0)


sum_below = instruction(_sum_below, _sum_below_slowly)
_prefetch_cell = instruction(_prefetch, lambda *_: None)
add_four, add_sixteen = _adder(4), _adder(16)


@inner
def prefetch(table: Any, row: int) -> None:
    """Start loading the first cache line of a row."""
    _prefetch_cell(table, row, 0)


@inner
def prefetch_row(table: Any, row: int) -> None:
    """`prefetch` for a row of doubles that may span several cache lines."""
    for column in range(0, table.shape[1] + 7, 8):
        _prefetch_cell(table, row, column)
