"""The two estimators that the paper compares its forest with (section 4)."""

from pygrfdens._runtime.pickling import publish as _publish
from pygrfdens.baselines._kernel import KernelDensityRatio
from pygrfdens.baselines._mle import TruncatedMLE

__all__ = ["KernelDensityRatio", "TruncatedMLE"]
_publish(globals())
