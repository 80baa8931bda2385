"""The border with R: conversions for rpy2, and the Python end of the R package `grfdens`.

Importing this package needs neither R nor rpy2; calling `from_r` or `to_r` needs both.
"""

from pygrfdens.data.foreign import register_reader
from pygrfdens.r import _rpy2
from pygrfdens.r._rpy2 import from_r, to_r

__all__ = ["from_r", "to_r"]
register_reader("rpy2", _rpy2.read_argument)
