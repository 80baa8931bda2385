"""Distributions of y for m rows. They do not know how they were fitted."""
