"""Keeps the meaning of a rulebook that an earlier release stored.

When a default reading changes, it becomes a setting, and the edition goes up. A rulebook of an
earlier edition gets the setting's earlier value, so that its published levels can be replicated.
reference.yaml gives every rulebook file the latest edition.
"""

from typing import Any, Literal, NamedTuple

Edition = Literal[1, 2]
LATEST: Edition = 2
# A stored rulebook that names no edition is of the first.
_FIRST = 1

_EARLIER_DEFAULTS: dict[int, dict[str, Any]] = {
    1: {
        "actions": {"merger_amount": "whole_value", "exit_terms_follow_splits": False},
        "decisions": {"replace_in_pending_review": False, "replace_exited_within": 0},
    },
}


class Reading(NamedTuple):
    """The ways of reading a rulebook that go with its edition, and that no key sets."""

    quotes_text: bool = True  # text may be quoted, and may be compared with another column
    ignores_case_in_groups: bool = True  # in the values that `per`, `one_per` and `level` group by
    has_added_columns: bool = True  # input columns that came later have their standard meaning


def reading_of(edition: object) -> Reading:
    """Look up how an edition is read. A stored rulebook may name none."""
    return Reading(False, False, False) if edition in (_FIRST, None) else Reading()


def is_upgraded(stored: dict[str, Any], current: dict[str, Any]) -> bool:
    """Whether a rulebook is read by a later edition than it was when it was stored."""
    return bool(stored.get("edition", _FIRST) < current.get("edition", _FIRST))


def advice_on_strictness(stored: dict[str, Any]) -> str | None:
    """Say how to go on if a file that an earlier edition took no longer loads."""
    if "edition" in stored:
        return None
    return (
        "If the file has not changed, the upgrade of index-pipeline reads it more strictly. Mend "
        f"it, or add `edition: {_FIRST}` to keep the old reading."
    )


def with_defaults_of_edition(document: dict[str, Any]) -> dict[str, Any]:
    """Fill in the settings whose defaults were different in a rulebook's edition."""
    edition = document.get("edition", _FIRST)
    earlier = _EARLIER_DEFAULTS.get(edition, {}) if isinstance(edition, int) else {}
    filled = dict(document)
    for section, defaults in earlier.items():
        given = document.get(section, {})
        if isinstance(given, dict):  # anything else is a fault, which the model reports
            filled[section] = defaults | given
    return filled
