"""Standard errors and confidence bands for anything computed from a row's density."""
