"""The two estimators that the paper compares its forest with (section 4)."""

from pygrfdens.baselines._kernel import KernelDensityRatio
from pygrfdens.baselines._mle import TruncatedMLE

__all__ = ["KernelDensityRatio", "TruncatedMLE"]
