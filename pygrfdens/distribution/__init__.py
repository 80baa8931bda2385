"""What `predict_density` returns."""
