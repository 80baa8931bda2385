"""An R function given as `of`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygrfdens._runtime.types import Floats, warn
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.r._wire import Handle, pack, unpack


@dataclass(frozen=True)
class RFunctional:
    """Calls back into R, which is safe because `of` runs on the thread that asked."""

    call: Callable[[Any], Any]

    def __call__(self, densities: ConditionalDensity, grid: Floats) -> Floats:
        points = np.broadcast_to(grid, (len(densities), grid.shape[-1]))
        reply = unpack(self.call(pack({"handle": Handle(densities), "grid": points})))
        for text in reply["warnings"]:
            warn(text)
        if "interrupted" in reply:
            raise KeyboardInterrupt
        if "error" in reply:
            raise ValueError(f"The function given as `of` failed: {reply['error']}")
        return reply["value"]


def with_functions(arguments: list[Any]) -> list[Any]:
    return [RFunctional(item) if callable(item) else item for item in arguments]
