"""Effects of one covariate over a population, and the split of a gap between two groups."""
