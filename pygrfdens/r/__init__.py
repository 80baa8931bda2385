"""The border with R: conversions for rpy2, and the Python end of the R package `grfdens`.

Importing this package needs neither R nor rpy2; calling `from_r` or `to_r` needs both.
"""

from pygrfdens.r._rpy2 import from_r, to_r

__all__ = ["from_r", "to_r"]
