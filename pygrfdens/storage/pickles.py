"""Pickles hold an object's plain attributes as they are, and the others as a versioned document."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pygrfdens._runtime.pickling import State, packed, unpacked
from pygrfdens.predictions.prediction import Prediction
from pygrfdens.responses.boundary import QuadraticBoundary
from pygrfdens.storage import versions
from pygrfdens.storage.kinds import Kind, Stored
from pygrfdens.storage.old_pickles import as_version_1
from pygrfdens.storage.parts import prediction
from pygrfdens.storage.parts.columns import COLUMNS
from pygrfdens.storage.parts.fitted import FITTED
from pygrfdens.storage.parts.support import ENVELOPE

_DOCUMENT = "_document"


@dataclass(frozen=True)
class Layout:
    """The document's keys. Each stands for the attribute that has an underscore before it."""

    kinds: dict[str, Kind]
    # Where migrations find the plain attributes.
    others: str = "attributes"

    def pack(self, attributes: State) -> State:
        rest, parts = self._split(attributes)
        stored = {key: self.kinds[key].write(value) for key, value in parts.items()}
        return rest | {_DOCUMENT: versions.stamped(**stored)}

    def unpack(self, state: State) -> State:
        """A pickle can run code in any case, so it is spared the checks of a model file."""
        rest, parts = self._split(state)
        document = rest.pop(_DOCUMENT, None)
        if document is None:
            old = {key: as_version_1(value) for key, value in parts.items()}
            document = versions.stamped(version=1, **old)
        document = _migrated(document | {self.others: rest})
        kinds = {key: kind for key, kind in self.kinds.items() if key in document}
        parts = {f"_{key}": kind.read(document[key]) for key, kind in kinds.items()}
        return document[self.others] | parts

    def _split(self, attributes: State) -> tuple[State, dict[str, Any]]:
        rest = dict(attributes)
        return rest, {key: rest.pop(f"_{key}") for key in self.kinds if f"_{key}" in rest}


FOREST = Layout({"fitted": FITTED}, "settings")
# Of the estimators that learn columns, and perhaps an envelope.
SMALL_ESTIMATOR = Layout({"schema": COLUMNS, "envelope": ENVELOPE})

packed.register(QuadraticBoundary, lambda _, attributes: SMALL_ESTIMATOR.pack(attributes))
unpacked.register(QuadraticBoundary, lambda _, state: SMALL_ESTIMATOR.unpack(state))


@packed.register(Prediction)
def _pack_prediction(_: object, attributes: State) -> State:
    if attributes.get("_is_replicate"):
        return attributes  # predicting again would give the estimate in its place
    return {_DOCUMENT: versions.stamped(prediction=prediction.write(attributes))}


@unpacked.register(Prediction)
def _unpack_prediction(_: object, state: State) -> State:
    if state.get("_is_replicate"):
        return state
    document = state.get(_DOCUMENT)
    if document is None:
        old = {name.removeprefix("_"): as_version_1(value) for name, value in state.items()}
        document = versions.stamped(version=1, prediction=old)
    return prediction.read(_migrated(document)["prediction"])


def _migrated(document: Stored) -> Stored:
    try:
        return versions.migrated(document)
    except versions.TooNew as error:
        raise ValueError(f"This pickle {error}") from None
