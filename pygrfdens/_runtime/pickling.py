"""What keeps internal names out of the pickles of public objects."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

State = dict[str, Any]


def publish(namespace: dict[str, Any]) -> None:
    """Let a package's public classes go by its name, wherever they are defined."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]


@singledispatch
def packed(owner: object, attributes: State) -> State:
    """The attributes, free of internal classes. `storage` registers how, from above."""
    raise NotImplementedError(type(owner))


@singledispatch
def unpacked(owner: object, state: State) -> State:
    """The attributes again, from a pickle of this release or an earlier one."""
    raise NotImplementedError(type(owner))


class Versioned:
    """For a public class that lies below `storage`, and so cannot call it."""

    def __getstate__(self) -> State:
        return packed(self, dict(vars(self)))

    def __setstate__(self, state: State) -> None:
        vars(self).update(unpacked(self, state))
