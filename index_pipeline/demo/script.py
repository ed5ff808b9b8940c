"""What happens to whom. Dates move on to the next session of the company's exchange."""

from typing import NamedTuple


class Event(NamedTuple):
    date: str
    role: str
    type: str
    ratio: float | None = None
    amount: float | None = None  # as a multiple of the previous close
    other: str | None = None  # a role


# Ordinary dividends, and splits of shares that have grown dear, need no script.
CAPITAL_CHANGES = (
    Event("2008-05-13", "software-2", "split", 1.5),
    Event("2009-04-21", "yieldco-3", "rights", 0.25, 0.8),
    Event("2009-08-11", "software-12", "split", 0.2),
    Event("2011-05-10", "yieldco-5", "bonus", 0.05),
    Event("2012-12-04", "giant-2", "special_dividend", amount=0.06),
    Event("2014-08-12", "software-4", "buyback", 0.08, 1.12),
    Event("2015-11-03", "hardware-0", "spin_off", 0.5, other="child-0"),
    Event("2016-05-17", "yieldco-1", "spin_off", 0.2, 0.4),
    Event("2017-10-10", "yieldco-6", "special_dividend", amount=0.05),
    Event("2018-08-14", "giant-3", "buyback", 0.06, 1.1),
    Event("2019-05-14", "software-1", "spin_off", 0.25, 0.6, "child-1"),
    Event("2020-05-19", "hosting-0", "rights", 0.15, 0.75),
    Event("2020-08-25", "giant-0", "split", 4),
    Event("2021-11-09", "abroad-3", "split", 3),
    Event("2022-05-10", "abroad-1", "special_dividend", amount=0.07),
    Event("2022-10-18", "startup-5", "split", 0.25),
    Event("2023-05-16", "carrier-0", "rights", 0.2, 0.7),
    Event("2023-10-04", "abroad-0", "spin_off", 0.2, other="child-2"),
    Event("2024-02-13", "software-0", "bonus", 0.1),
    Event("2024-08-13", "carrier-2", "bonus", 0.05),
    Event("2025-05-13", "abroad-4", "buyback", 0.1, 1.15),
    Event("2026-02-10", "software-3", "split", 2),
    Event("2026-05-12", "hardware-1", "special_dividend", amount=0.04),
)
# The part of the parent's value that goes with a child which has no when-issued price.
SPUN_OFF_PART = 0.18

# A merger's ratio comes from the two companies' last closes.
EXITS = (
    Event("2008-08-19", "software-9", "acquisition", amount=1.005),
    Event("2009-02-10", "software-15", "bankruptcy", amount=0),
    Event("2010-07-13", "yieldco-8", "acquisition"),
    Event("2011-10-11", "software-11", "merger", other="giant-2"),
    Event("2013-08-06", "hardware-5", "delisting"),
    Event("2014-10-14", "software-7", "acquisition"),
    Event("2016-08-09", "startup-13", "acquisition", amount=1.005),
    Event("2017-11-07", "yieldco-12", "merger", other="yieldco-1"),
    Event("2018-05-08", "wave-2", "acquisition", amount=1.005),
    Event("2018-11-06", "software-6", "merger", other="giant-0"),
    Event("2019-07-16", "yieldco-10", "nationalization", amount=0.9),
    Event("2019-10-08", "wave-5", "acquisition"),
    Event("2020-04-21", "wave-9", "bankruptcy"),
    Event("2020-11-10", "startup-18", "suspension"),
    Event("2021-05-11", "yieldco-9", "delisting"),
    Event("2021-08-10", "startup-10", "acquisition", amount=1.005),
    Event("2022-03-29", "datacenter-3", "acquisition"),
    Event("2022-08-09", "abroad-11", "acquisition", amount=1.005),
    Event("2023-02-14", "startup-7", "bankruptcy", amount=0),
    Event("2023-08-15", "receipt-5", "delisting"),
    Event("2024-05-14", "software-10", "merger", other="giant-3"),
    Event("2024-11-12", "carrier-4", "nationalization"),
    Event("2025-08-12", "abroad-15", "suspension"),
    Event("2025-09-09", "startup-8", "acquisition"),
    Event("2026-04-14", "software-14", "acquisition"),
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

# The date, the index, the role, the action, the other role and the reason.
DECISIONS = (
    ("2012-05-15", "indxx_yieldco", "smallco-1", "replace", "utility-5", "it sold its plants"),
    ("2017-08-15", "ise_cloud", "software-13", "remove", None, "it sold its cloud business"),
    ("2019-03-12", "indxx_cloud", "startup-0", "exclude", None, "its revenue is in doubt"),
    ("2020-03-10", "indxx_cloud", "startup-0", "readmit", None, "its revenue is confirmed"),
    ("2024-01-16", "nasdaq_intl_cloud", "abroad-13", "include", None, "its float is about to rise"),
)
