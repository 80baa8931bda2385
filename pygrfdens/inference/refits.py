"""Half-sample refits, for models whose fitted centre has noise that no group of trees can see."""

from __future__ import annotations

from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens.models.base import Fit

# Student's t allows for their number: 20 widen a 95% interval by 7%, 12 by 12% and 10 by 15%.
# A centre takes far longer to refit than a forest does.
_N_REFITS, _N_CENTRED_REFITS, _N_LARGE_REFITS, _LARGE_TABLE = 20, 12, 10, 5000
# If so many halves in a row cannot be fitted, hardly any can.
_ATTEMPTS = 100


class TooFewRows(ValueError):
    """No half of the sample can be fitted."""


def refit_halves(model: Fit, runner: Runner) -> list[Fit]:
    """The model, fitted again to random halves of the units."""
    count = _N_CENTRED_REFITS if model.continuous.is_centred else _N_REFITS
    count = count if len(model.sample) <= _LARGE_TABLE else _N_LARGE_REFITS
    return list(runner.map(_refit, model, range(count), "Refitting for standard errors"))


def _refit(model: Fit, index: int) -> Fit:
    whole, draw = model.sample, generator(model.plan.seed, Stream.HALVES, index)
    for _ in range(_ATTEMPTS):
        rows = whole.draw_units(whole.n_units // 2, draw)
        if model.can_refit(rows):
            return model.refit(rows, int(draw.integers(2**53)))
    raise TooFewRows(
        f"Half-samples of y do not vary, so its standard errors need center={literal(False)}."
    )
