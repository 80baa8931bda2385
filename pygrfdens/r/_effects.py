"""An effect as plain data, which R can keep without Python."""

from __future__ import annotations

from typing import Any

from pygrfdens.predictions.effects.result import Effects


def as_data(effects: Effects) -> dict[str, Any]:
    terms = effects.to_polars()["term"]
    return {
        "table": effects.to_polars(),
        "covariance": effects.cov(),
        "freedom": effects._freedom,
        "diagnostics": effects._diagnostics,
        "tests": effects._tests([None, *terms.unique(maintain_order=True)]),
        "about": effects._about,
    }
