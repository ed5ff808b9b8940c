"""The releases whose promises are tested. A new release needs one more entry in RELEASES."""

import pytest

# Each one's commit, and the edition by which it reads a rulebook that names none.
RELEASES = {"dc962a9": 1, "011a0fa": 2}
# Enough of the demo's twenty years for several reviews of each index.
DEMO_SPAN = ("2023-03-01", "2024-12-31")


def of_edition(edition):
    """Marks a test that is only about the releases of one edition."""
    commits = [commit for commit, own in RELEASES.items() if own == edition]
    return pytest.mark.parametrize("release", commits, indirect=True)
