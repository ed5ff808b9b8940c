"""The events of the fictional market, which are the same for every seed.

A company is named by its role (see `companies`). A date that is no session of the company's
exchange moves on to the next one.
"""

from typing import NamedTuple

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import DecisionType


class ScriptedAction(NamedTuple):
    """A corporate action whose terms are relative, since prices depend on the seed."""

    date: str
    role: str
    type: ActionType
    ratio: float | None = None
    amount: float | None = None  # as a multiple of the previous close
    other: str | None = None  # the role of a spun-off child, or of an acquirer


class ScriptedDecision(NamedTuple):
    """A decision of an index committee."""

    date: str
    index_id: str
    role: str
    action: DecisionType
    other: str | None  # the role of the replacement
    reason: str


# Ordinary dividends, and splits of shares that have grown dear, need no script.
SCRIPTED_CAPITAL_CHANGES = (
    ScriptedAction("2008-05-13", "software-2", ActionType.SPLIT, 1.5),
    ScriptedAction("2009-04-21", "yieldco-3", ActionType.RIGHTS, 0.25, 0.8),
    ScriptedAction("2009-08-11", "software-12", ActionType.SPLIT, 0.2),
    ScriptedAction("2011-05-10", "yieldco-5", ActionType.BONUS, 0.05),
    ScriptedAction("2012-12-04", "giant-2", ActionType.SPECIAL_DIVIDEND, amount=0.06),
    ScriptedAction("2014-08-12", "software-4", ActionType.BUYBACK, 0.08, 1.12),
    ScriptedAction("2015-11-03", "hardware-0", ActionType.SPIN_OFF, 0.5, other="child-0"),
    ScriptedAction("2016-05-17", "yieldco-1", ActionType.SPIN_OFF, 0.2, 0.4),
    ScriptedAction("2017-10-10", "yieldco-6", ActionType.SPECIAL_DIVIDEND, amount=0.05),
    ScriptedAction("2018-08-14", "giant-3", ActionType.BUYBACK, 0.06, 1.1),
    ScriptedAction("2019-05-14", "software-1", ActionType.SPIN_OFF, 0.25, 0.6, "child-1"),
    ScriptedAction("2020-05-19", "hosting-0", ActionType.RIGHTS, 0.15, 0.75),
    ScriptedAction("2020-08-25", "giant-0", ActionType.SPLIT, 4),
    ScriptedAction("2021-11-09", "abroad-3", ActionType.SPLIT, 3),
    ScriptedAction("2022-05-10", "abroad-1", ActionType.SPECIAL_DIVIDEND, amount=0.07),
    ScriptedAction("2022-10-18", "startup-5", ActionType.SPLIT, 0.25),
    ScriptedAction("2023-05-16", "carrier-0", ActionType.RIGHTS, 0.2, 0.7),
    ScriptedAction("2023-10-04", "abroad-0", ActionType.SPIN_OFF, 0.2, other="child-2"),
    ScriptedAction("2024-02-13", "software-0", ActionType.BONUS, 0.1),
    ScriptedAction("2024-08-13", "carrier-2", ActionType.BONUS, 0.05),
    ScriptedAction("2025-05-13", "abroad-4", ActionType.BUYBACK, 0.1, 1.15),
    ScriptedAction("2026-02-10", "software-3", ActionType.SPLIT, 2),
    ScriptedAction("2026-05-12", "hardware-1", ActionType.SPECIAL_DIVIDEND, amount=0.04),
)
# The part of the parent's value that goes with a child which has no when-issued price.
SPUN_OFF_PART = 0.18

# A merger's ratio comes from the two companies' last closes.
SCRIPTED_EXITS = (
    ScriptedAction("2008-08-19", "software-9", ActionType.ACQUISITION, amount=1.005),
    ScriptedAction("2009-02-10", "software-15", ActionType.BANKRUPTCY, amount=0),
    ScriptedAction("2010-07-13", "yieldco-8", ActionType.ACQUISITION),
    ScriptedAction("2011-10-11", "software-11", ActionType.MERGER, other="giant-2"),
    ScriptedAction("2013-08-06", "hardware-5", ActionType.DELISTING),
    ScriptedAction("2014-10-14", "software-7", ActionType.ACQUISITION),
    ScriptedAction("2016-08-09", "startup-13", ActionType.ACQUISITION, amount=1.005),
    ScriptedAction("2017-11-07", "yieldco-12", ActionType.MERGER, other="yieldco-1"),
    ScriptedAction("2018-05-08", "wave-2", ActionType.ACQUISITION, amount=1.005),
    ScriptedAction("2018-11-06", "software-6", ActionType.MERGER, other="giant-0"),
    ScriptedAction("2019-07-16", "yieldco-10", ActionType.NATIONALIZATION, amount=0.9),
    ScriptedAction("2019-10-08", "wave-5", ActionType.ACQUISITION),
    ScriptedAction("2020-04-21", "wave-9", ActionType.BANKRUPTCY),
    ScriptedAction("2020-11-10", "startup-18", ActionType.SUSPENSION),
    ScriptedAction("2021-05-11", "yieldco-9", ActionType.DELISTING),
    ScriptedAction("2021-08-10", "startup-10", ActionType.ACQUISITION, amount=1.005),
    ScriptedAction("2022-03-29", "datacenter-3", ActionType.ACQUISITION),
    ScriptedAction("2022-08-09", "abroad-11", ActionType.ACQUISITION, amount=1.005),
    ScriptedAction("2023-02-14", "startup-7", ActionType.BANKRUPTCY, amount=0),
    ScriptedAction("2023-08-15", "receipt-5", ActionType.DELISTING),
    ScriptedAction("2024-05-14", "software-10", ActionType.MERGER, other="giant-3"),
    ScriptedAction("2024-11-12", "carrier-4", ActionType.NATIONALIZATION),
    ScriptedAction("2025-08-12", "abroad-15", ActionType.SUSPENSION),
    ScriptedAction("2025-09-09", "startup-8", ActionType.ACQUISITION),
    ScriptedAction("2026-04-14", "software-14", ActionType.ACQUISITION),
)

# The first day, the role, and the sessions without a close.
HALTS = (
    ("2012-03-06", "software-5", 2),
    ("2018-02-06", "yieldco-3", 1),
    ("2022-11-15", "abroad-6", 2),
    ("2025-03-04", "startup-0", 2),
)

# A role, a flag of the classifications, and the days on which it is raised and lowered.
FLAGS = (
    ("software-8", "audit_withdrawn", "2015-03-10", "2015-11-17"),
    ("startup-8", "pending_deal", "2025-07-08", None),
    ("minnow-3", "bankrupt", "2020-06-09", "2021-03-16"),
)

# A parent, its yieldco if that ever lists, and the days of the prospectus and the expected listing.
PROPOSALS = (
    ("utility-0", "wave-0", "2006-11-14", "2013-06-28"),
    ("utility-1", "wave-1", "2006-09-12", "2014-09-30"),
    ("utility-2", "wave-3", "2008-03-11", None),
    ("utility-3", "revival-0", "2016-10-11", "2022-03-31"),
    ("utility-4", "revival-1", "2018-01-16", None),
    ("utility-5", None, "2006-12-05", "2028-06-30"),
)

DECISIONS = (
    ScriptedDecision(
        "2012-05-15",
        "indxx_yieldco",
        "smallco-1",
        DecisionType.REPLACE,
        "utility-5",
        "it sold its plants",
    ),
    ScriptedDecision(
        "2017-08-15",
        "ise_cloud",
        "software-13",
        DecisionType.REMOVE,
        None,
        "it sold its cloud business",
    ),
    ScriptedDecision(
        "2019-03-12",
        "indxx_cloud",
        "startup-0",
        DecisionType.EXCLUDE,
        None,
        "its revenue is in doubt",
    ),
    ScriptedDecision(
        "2020-03-10",
        "indxx_cloud",
        "startup-0",
        DecisionType.READMIT,
        None,
        "its revenue is confirmed",
    ),
    ScriptedDecision(
        "2024-01-16",
        "nasdaq_intl_cloud",
        "abroad-13",
        DecisionType.INCLUDE,
        None,
        "its float is about to rise",
    ),
)
