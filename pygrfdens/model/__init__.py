"""The fitted estimator on plain arrays: response maps, forest and series put together."""
