"""Cross-fitted gradient boosting, for the response's conditional centre and scale."""
