"""What a model says about itself: the summary, importance and plots."""
