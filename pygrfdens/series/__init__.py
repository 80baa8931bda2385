"""The exponential Legendre series on the unit cube: from moments to a density."""
