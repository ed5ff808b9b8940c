"""When a vendor's dividend or split is one that the folder has already."""

import datetime as dt

import pytest

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    RecordedAction,
    VendorActions,
    Verdict,
)

NEW, SAME_ROW, OTHER_TYPE, MOVED, MAY_BE_NEW = Verdict


def day(days_later):
    return dt.date(2024, 1, 12) + dt.timedelta(days=days_later)


def verdict(listed_type, sizes, recorded_type, days_later, size=2, covered=30):
    """Of the vendor's action of day 0, in a history that covers so many days on either side."""
    listed = {day(offset): each for offset, each in sizes.items()}
    vendor = VendorActions(ActionType(listed_type), listed, (day(-covered), day(covered)))
    row = RecordedAction(day(days_later), ActionType(recorded_type), ratio=size, amount=size)
    return vendor.match(day(0), [row]).verdict


@pytest.mark.parametrize(
    ("action_type", "days_later", "amount", "expected"),
    [
        ("dividend", 0, 2, SAME_ROW),
        ("dividend", -4, 2, MOVED),
        ("dividend", 14, 0.02, MOVED),
        ("dividend", 15, 2, NEW),
        ("special_dividend", 0, 9, OTHER_TYPE),
        ("special_dividend", 1, 2, MOVED),
        ("special_dividend", 1, 9, MAY_BE_NEW),
        ("spin_off", 0, 9, OTHER_TYPE),
        ("spin_off", 1, 2, NEW),
        ("split", 0, 2, NEW),
    ],
)
def test_a_vendors_dividend(action_type, days_later, amount, expected):
    assert verdict("dividend", {0: 2}, action_type, days_later, amount) is expected


@pytest.mark.parametrize(
    ("ratio", "action_type", "days_later", "expected"),
    [
        (2, "split", 0, SAME_ROW),
        (2, "split", 4, MOVED),
        (2, "split", -14, MOVED),
        (2, "split", -15, NEW),
        (2, "bonus", 0, OTHER_TYPE),
        (1 + 2, "bonus", 9, MOVED),
        (0.1, "bonus", 9, MAY_BE_NEW),
        (2, "rights", 0, OTHER_TYPE),
        (2, "spin_off", 3, MOVED),
        (1.196, "spin_off", 9, MOVED),
        (0.1, "spin_off", 9, MAY_BE_NEW),
        (2, "buyback", 0, NEW),
        (2, "special_dividend", 0, NEW),
    ],
)
def test_a_vendors_split(ratio, action_type, days_later, expected):
    assert verdict("split", {0: ratio}, action_type, days_later) is expected


def test_an_action_that_the_vendor_lists_too_is_another():
    assert verdict("dividend", {-3: 2, 0: 5}, "dividend", -3) is NEW


@pytest.mark.parametrize(("days_later", "expected"), [(-4, MOVED), (-5, MAY_BE_NEW)])
def test_a_history_says_nothing_of_the_days_before_it(days_later, expected):
    assert verdict("dividend", {0: 2}, "dividend", days_later, covered=2) is expected


def test_a_row_has_moved_to_one_day_only():
    """A weekly payer's next dividend is not the one that the vendor has a day earlier."""
    assert verdict("dividend", {-7: 2, 0: 2}, "dividend", -6) is MAY_BE_NEW
    assert verdict("dividend", {0: 2, 7: 2}, "dividend", 1) is MOVED
