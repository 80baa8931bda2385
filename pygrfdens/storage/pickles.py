"""Pickles hold an object's plain attributes as they are, and the others as a versioned document."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pygrfdens._runtime.pickling import State, packed, unpacked
from pygrfdens.response.boundary import QuadraticBoundary
from pygrfdens.storage import versions
from pygrfdens.storage.kinds import Kind
from pygrfdens.storage.old_pickles import as_version_1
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
        try:
            document = versions.migrated(document | {self.others: rest})
        except versions.TooNew as error:
            raise ValueError(f"This pickle {error}") from None
        kinds = {key: kind for key, kind in self.kinds.items() if key in document}
        return document[self.others] | {f"_{k}": own.read(document[k]) for k, own in kinds.items()}

    def _split(self, attributes: State) -> tuple[State, dict[str, Any]]:
        rest = dict(attributes)
        return rest, {key: rest.pop(f"_{key}") for key in self.kinds if f"_{key}" in rest}


FOREST = Layout({"fitted": FITTED}, "settings")
# Of the estimators that learn columns, and perhaps an envelope.
SMALL_ESTIMATOR = Layout({"schema": COLUMNS, "envelope": ENVELOPE})

packed.register(QuadraticBoundary, lambda _, attributes: SMALL_ESTIMATOR.pack(attributes))
unpacked.register(QuadraticBoundary, lambda _, state: SMALL_ESTIMATOR.unpack(state))
