"""For each kind of response: whether y is of that kind, and how it is fitted around a density."""
