"""Calculates an index from loaded data, and writes nothing.

`passes` runs `selection`, `weighting` and `calculation` in turn; `derived` works from other levels.
"""

# It goes up with each release that mends a fault of the passes. The next run of an index that an
# earlier revision published then calculates its history again, and reports the days that differ.
REVISION = 3
