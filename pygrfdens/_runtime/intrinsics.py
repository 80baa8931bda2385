"""Two machine instructions that numba has no word for. Tables are C-ordered, of two dimensions."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from pygrfdens._runtime.compile import inner, instruction

# Rows by which a prefetch should lead.
AHEAD = 12


def _address(context: Any, builder: Any, kind: Any, table: Any, row: Any, column: Any) -> Any:
    """Of a cell in a table of this type."""
    array = cgutils.create_struct_proxy(kind)(context, builder, value=table)
    start = builder.mul(row, builder.extract_value(array.shape, 1))
    return builder.gep(array.data, [builder.add(start, column)])


def _prefetch(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """Start loading a cell that a later step will read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = _address(context, builder, table, *arguments)
        address, word = builder.bitcast(start, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(table, numba.intp, numba.intp), generate


def _add_four(typing_context: Any, sums: Any, at: Any, table: Any, row: Any, column: Any) -> Any:
    """`_add_four_slowly`, in one step."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four, addresses = ir.VectorType(ir.DoubleType(), 4).as_pointer(), []
        for kind, line in ((sums, arguments[:2]), (table, arguments[2:4])):
            start = _address(context, builder, kind, line[0], line[1], arguments[4])
            addresses.append(builder.bitcast(start, four))
        total = builder.fadd(*(builder.load(address, align=8) for address in addresses))
        builder.store(total, addresses[0], align=8)

    return numba.void(sums, numba.intp, table, numba.intp, numba.intp), generate


def _add_four_slowly(sums: Any, at: int, table: Any, row: int, column: int) -> None:
    sums[at, column : column + 4] += table[row, column : column + 4]


_prefetch_cell = instruction(_prefetch, lambda *_: None)
add_four = instruction(_add_four, _add_four_slowly)


@inner
def prefetch(table: Any, row: int) -> None:
    """Start loading the first cache line of a row."""
    _prefetch_cell(table, row, 0)


@inner
def prefetch_row(table: Any, row: int) -> None:
    """`prefetch` for a row of doubles that may span several cache lines."""
    for column in range(0, table.shape[1] + 7, 8):
        _prefetch_cell(table, row, column)
