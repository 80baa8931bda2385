"""Draws numbers that were computed elsewhere."""
