"""The conditional centre and scale of a response, cross-fitted."""
