"""When a vendor's dividend or split is one that the folder has already."""

import datetime as dt

import pytest

from index_pipeline.reference.action_types import ActionType
from index_pipeline.vendors.data_folder.recorded_actions import (
    FETCH_RULE,
    IMPORT_RULE,
    ActionMatch,
    RecordedAction,
)

DAY = dt.date(2024, 1, 12)
NEW, SAME_ROW, OTHER_ROW = ActionMatch.NEW, ActionMatch.SAME_ROW, ActionMatch.OTHER_ROW


def recorded(action_type, days_later):
    return [RecordedAction(DAY + dt.timedelta(days=days_later), ActionType(action_type))]


@pytest.mark.parametrize(
    ("action_type", "days_later", "on_import", "on_fetch"),
    [
        ("dividend", 0, SAME_ROW, SAME_ROW),
        ("dividend", -4, OTHER_ROW, NEW),
        ("dividend", 5, NEW, NEW),
        ("special_dividend", 0, OTHER_ROW, OTHER_ROW),
        ("special_dividend", 1, NEW, NEW),
        ("spin_off", 0, OTHER_ROW, NEW),
        ("split", 0, NEW, NEW),
    ],
)
def test_a_vendors_dividend(action_type, days_later, on_import, on_fetch):
    actions = recorded(action_type, days_later)
    assert IMPORT_RULE.match_dividend(DAY, actions) is on_import
    assert FETCH_RULE.match_dividend(DAY, actions) is on_fetch


@pytest.mark.parametrize(
    ("action_type", "days_later", "on_import", "on_fetch"),
    [
        ("split", 0, SAME_ROW, SAME_ROW),
        ("split", 4, OTHER_ROW, NEW),
        ("split", -5, NEW, NEW),
        ("bonus", 0, OTHER_ROW, OTHER_ROW),
        ("rights", 0, OTHER_ROW, OTHER_ROW),
        ("spin_off", 3, OTHER_ROW, NEW),
        ("buyback", 0, NEW, NEW),
        ("special_dividend", 0, NEW, NEW),
    ],
)
def test_a_vendors_split(action_type, days_later, on_import, on_fetch):
    actions = recorded(action_type, days_later)
    assert IMPORT_RULE.match_split(DAY, actions) is on_import
    assert FETCH_RULE.match_split(DAY, actions) is on_fetch
