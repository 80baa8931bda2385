"""The edge that turns frames, arrays and vectors into the plain arrays the estimator works on."""

from pygrfdens.data.frames import materialise
from pygrfdens.data.schema import Schema
from pygrfdens.data.training import TrainingData, read_training
from pygrfdens.data.vectors import read_response, read_weights

__all__ = [
    "Schema",
    "TrainingData",
    "materialise",
    "read_response",
    "read_training",
    "read_weights",
]
