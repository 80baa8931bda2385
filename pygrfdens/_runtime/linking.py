"""Lets a helper be compiled once, and optimised only as part of the kernel that calls it.

numba compiles a helper anew for each kind of caller. It also optimises it and makes its machine
code, and does both again for each caller up the chain, although only the kernel's copy ever runs.
The methods below override numba's own. If a release renames them, it compiles the slow way again.
"""

from __future__ import annotations

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_compiled: dict[tuple[Any, ...], Any] = {}


class CompiledOnce(Compiler):
    def compile_extra(self, function: Any) -> Any:
        # Of a helper's options, only `fastmath` is inherited from its caller.
        key = function, self.state.args, str(self.state.flags.fastmath)
        if key not in _compiled:
            _compiled[key] = super().compile_extra(function)
        # As from numba's cache, since each dispatcher writes its timings into the metadata.
        return _compiled[key]._replace(metadata=None)


class OptimisedByCaller(CompiledOnce):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so that no machine code is made
