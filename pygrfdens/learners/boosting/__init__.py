"""Boosted trees on top of a ridge regression."""
