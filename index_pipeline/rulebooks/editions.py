"""Keeps the meaning of a rulebook that an earlier release stored.

When a default reading changes, it becomes a setting, and the edition goes up. A rulebook of an
earlier edition gets the setting's earlier value, so that its published levels can be replicated.
reference.yaml gives every rulebook file the latest edition.
"""

from typing import Any

# A stored rulebook that names no edition is of the first.
FIRST_EDITION = 1

_EARLIER_DEFAULTS: dict[int, dict[str, Any]] = {
    1: {
        "actions": {"merger_amount": "whole_value", "exit_terms_follow_splits": False},
        "decisions": {"replace_in_pending_review": False, "replace_exited_within": 0},
    },
}


def with_defaults_of_edition(document: dict[str, Any]) -> dict[str, Any]:
    """Fill in the settings whose defaults were different in a rulebook's edition."""
    edition = document.get("edition", FIRST_EDITION)
    earlier = _EARLIER_DEFAULTS.get(edition, {}) if isinstance(edition, int) else {}
    filled = dict(document)
    for section, defaults in earlier.items():
        given = document.get(section, {})
        if isinstance(given, dict):  # anything else is a fault, which the model reports
            filled[section] = defaults | given
    return filled
