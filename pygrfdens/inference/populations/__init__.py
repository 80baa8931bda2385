"""The law of y over a population of rows, and its one-step correction."""
