"""The paper's simulation designs, and real timber bids."""

from pygrfdens._runtime.pickling import publish as _publish
from pygrfdens.datasets._designs import D1, D2, D3, Design
from pygrfdens.datasets._timber import load_timber

__all__ = ["D1", "D2", "D3", "Design", "load_timber"]
_publish(globals())
