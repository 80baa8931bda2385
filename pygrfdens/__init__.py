"""Conditional densities f(y | x) by generalized random forests, with standard errors."""

from pygrfdens import r as r  # registers its reader of rpy2 objects, and does not start R
from pygrfdens._runtime.parallel import use_executor
from pygrfdens._runtime.pickling import publish as _publish
from pygrfdens._runtime.release import VERSION as _VERSION
from pygrfdens._runtime.types import DensityWarning
from pygrfdens.data.censored import Censored
from pygrfdens.estimator import DensityForest, load
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.contrast import contrast
from pygrfdens.predictions.effects.result import Effects
from pygrfdens.predictions.explanations.result import Explanation
from pygrfdens.predictions.joint import JointDensity
from pygrfdens.responses.boundary import QuadraticBoundary

__version__ = _VERSION
__all__ = [
    "Censored",
    "ConditionalDensity",
    "DensityForest",
    "DensityWarning",
    "Effects",
    "Explanation",
    "JointDensity",
    "QuadraticBoundary",
    "contrast",
    "load",
    "use_executor",
]
_publish(globals())
