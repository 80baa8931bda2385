"""Compiling, tasks, seeds and argument checks. It knows no statistics."""
