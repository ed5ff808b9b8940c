"""When a vendor's dividend or split is one that the folder has already."""

import datetime as dt

import pytest

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    ActionMatch,
    RecordedAction,
    match_dividend,
    match_split,
)

DAY = dt.date(2024, 1, 12)
NEW, SAME_ROW, OTHER_ROW = ActionMatch.NEW, ActionMatch.SAME_ROW, ActionMatch.OTHER_ROW


def recorded(action_type, days_later):
    return [RecordedAction(DAY + dt.timedelta(days=days_later), ActionType(action_type))]


@pytest.mark.parametrize(
    ("action_type", "days_later", "match"),
    [
        ("dividend", 0, SAME_ROW),
        ("dividend", -4, OTHER_ROW),
        ("dividend", 5, NEW),
        ("special_dividend", 0, OTHER_ROW),
        ("special_dividend", 1, NEW),
        ("spin_off", 0, OTHER_ROW),
        ("split", 0, NEW),
    ],
)
def test_a_vendors_dividend(action_type, days_later, match):
    actions = recorded(action_type, days_later)
    assert match_dividend(DAY, actions) is match


@pytest.mark.parametrize(
    ("action_type", "days_later", "match"),
    [
        ("split", 0, SAME_ROW),
        ("split", 4, OTHER_ROW),
        ("split", -5, NEW),
        ("bonus", 0, OTHER_ROW),
        ("rights", 0, OTHER_ROW),
        ("spin_off", 3, OTHER_ROW),
        ("buyback", 0, NEW),
        ("special_dividend", 0, NEW),
    ],
)
def test_a_vendors_split(action_type, days_later, match):
    actions = recorded(action_type, days_later)
    assert match_split(DAY, actions) is match
