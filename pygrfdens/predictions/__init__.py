"""The public results, and their plots."""
