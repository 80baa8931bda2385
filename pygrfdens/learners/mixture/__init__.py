"""Mixtures of Student densities whose components move with x."""
