"""Fits on arrays that predict laws, and their tuning."""
