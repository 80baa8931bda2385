"""Shapley contributions of the covariates to any quantity of a row's law."""
