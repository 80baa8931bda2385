"""The schema. Each module has one part's keys, its `check`, and its way up from version 1.

A migration works on plain data alone, and changes them in place.
"""
