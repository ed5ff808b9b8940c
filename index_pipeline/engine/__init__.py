"""Calculates an index from loaded data, and writes nothing.

`passes` runs `selection`, `weighting` and `calculation` in turn; `derived` works from other levels.
"""
