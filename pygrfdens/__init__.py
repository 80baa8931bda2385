"""Conditional densities f(y | x) by generalized random forests, with standard errors."""

from importlib.metadata import version as _version

from ._parallel import use_executor
from ._types import DensityWarning
from .distribution.conditional import ConditionalDensity
from .distribution.joint import JointDensity
from .estimator import DensityForest, load
from .response.boundary import QuadraticBoundary

__version__ = _version("pygrfdens")
__all__ = [
    "ConditionalDensity",
    "DensityForest",
    "DensityWarning",
    "JointDensity",
    "QuadraticBoundary",
    "load",
    "use_executor",
]
