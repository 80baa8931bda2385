"""Regressions on arrays, their cross-fitting, and their stacking."""
