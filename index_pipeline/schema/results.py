"""The tables that a calculation writes for one index."""

from index_pipeline.schema.table import Column, Table

# The causes of a change that replace the whole basket. Their detail is the review.
REBALANCE_CAUSES = ("review", "top_up", "flag_change")

_DATE = Column("date", "date", "The calculation day.", required=True)
_SECURITY = Column("security_id", "text", "The security.", required=True)
_VARIANT = Column("variant", "text", "The return variant.", True, choices=("price", "gross", "net"))
_REVIEW = Column("review", "text", "The review: its month, or its kind and day.", required=True)
_SELECTION = Column("selection_date", "date", "The day whose data chose the members.", True)
_FIXING = Column("fixing_date", "date", "The day whose prices set the shares.", required=True)
_AS_OF = Column("date", "date", "The day of the market data.", required=True)
_PICK = Column("pick", "text", "The rulebook's pick that took it.")
_FX = Column("fx", "number", "Index currency per unit of the quote currency.", True, "positive")
_CHANGE = (
    _DATE,
    Column(
        "moment", "text", "Before the open or after the close.", True, choices=("open", "close")
    ),
    Column("sequence", "integer", "The order within that moment.", required=True),
    _VARIANT,
    Column("cause", "text", "The action, decision or review.", required=True),
    Column("detail", "text", "Its terms and treatment."),
)

LEVELS = Table(
    "levels",
    "Closing levels.",
    ("date", "variant"),
    (
        _DATE,
        _VARIANT,
        Column("level", "number", "As published.", True, "positive"),
        Column(
            "divisor", "number", "Σ shares × price × FX / divisor is the level.", True, "positive"
        ),
        Column("unrounded_level", "number", "What the calculation carries on.", True, "positive"),
    ),
)

HOLDINGS = Table(
    "holdings",
    "What made each close.",
    ("date", "security_id"),
    (
        _DATE,
        _SECURITY,
        Column("price", "number", "In the quote currency.", True, "non_negative"),
        _FX,
        Column("price_date", "date", "The day of the last close."),
        *(
            Column(f"{variant}_shares", "number", f"Index shares, {variant}.", bound="positive")
            for variant in _VARIANT.choices
        ),
    ),
)

SHARE_CHANGES = Table(
    "share_changes",
    "Every change of a member's shares or opening price, with its cause.",
    ("date", "moment", "sequence", "variant", "security_id"),
    (
        *_CHANGE,
        _SECURITY,
        Column("old_shares", "number", "Index shares before.", True, "non_negative"),
        Column("new_shares", "number", "Index shares after.", True, "non_negative"),
        Column("old_price", "number", "The price before.", True, "non_negative"),
        Column("new_price", "number", "The theoretical price after.", True, "non_negative"),
        _FX,
        Column("cash", "number", "Paid into the index as a whole, in its currency.", True),
    ),
)

DIVISOR_CHANGES = Table(
    "divisor_changes",
    "Every change of a divisor, with its cause.",
    ("date", "moment", "sequence", "variant"),
    (
        *_CHANGE,
        Column("security_id", "text", "The security that caused it, if one did."),
        Column("old_divisor", "number", "Before.", True, "positive"),
        Column("new_divisor", "number", "old_divisor × new_value / old_value.", True, "positive"),
        Column("old_value", "number", "The basket's value before.", True, "positive"),
        Column("new_value", "number", "The basket's value after.", True, "positive"),
    ),
)

REVIEWS = Table(
    "reviews",
    "Reviews that have taken effect.",
    ("review",),
    (
        _REVIEW,
        Column(
            "kind", "text", "Why it was held.", True, None, ("scheduled", "top_up", "flag_change")
        ),
        _SELECTION,
        _FIXING,
        Column("effective_date", "date", "The close after which it holds.", required=True),
        Column("outcome", "text", "Picks, reserve and shares as JSON, for restatements.", True),
    ),
)

SELECTIONS = Table(
    "selections",
    "The outcome of each selection for every listed security.",
    ("review", "security_id"),
    (
        _REVIEW,
        _SELECTION,
        _SECURITY,
        Column("status", "text", "The outcome.", True, choices=("picked", "reserve", "out")),
        Column("decided_by", "text", "The step that took it or put it out."),
        Column("rank", "integer", "Its rank in that pick."),
        Column("incumbent", "flag", "Was a member at the selection day's close.", required=True),
    ),
)

SCREENS = Table(
    "screens",
    "What each rule saw and decided. Rules of the step `universe` appear only where they fail.",
    ("review", "sequence", "security_id"),
    (
        _REVIEW,
        Column("sequence", "integer", "The rule's place in the review.", required=True),
        _SECURITY,
        Column("step", "text", "The screen or pick.", required=True),
        Column("rule", "text", "One test of that step, as written.", required=True),
        Column("value", "number", "The number that it saw."),
        Column("value_text", "text", "Or the text, date or flag that it saw."),
        Column("threshold", "number", "The number that it was held against."),
        Column("threshold_text", "text", "Or the list, date or flag."),
        Column("met", "flag", "Whether this test held.", required=True),
        Column("outcome", "text", "What the step as a whole decided.", required=True),
        Column("rank", "integer", "The rank, where the step ranks."),
    ),
)

WEIGHTS = Table(
    "weights",
    "Target weights and frozen shares, as set on each fixing day.",
    ("review", "security_id"),
    (
        _REVIEW,
        _FIXING,
        _SECURITY,
        _PICK,
        Column("size", "number", "What the weight is proportional to.", True, "non_negative"),
        Column("weight", "number", "The target weight.", True, "fraction"),
        Column("bound", "text", "The cap, floor, limit or ladder place that held it."),
        Column("price", "number", "The fixing day's, in the quote currency.", True, "positive"),
        _FX,
        Column("frozen_shares", "number", "In proportion to weight / (price × FX).", True),
    ),
)

WEIGHT_STEPS = Table(
    "weight_steps",
    "Each weight's path from raw to final.",
    ("review", "sequence", "security_id"),
    (
        _REVIEW,
        Column("sequence", "integer", "The step's place.", required=True),
        _SECURITY,
        Column("step", "text", "What was done.", required=True),
        Column("weight", "number", "The weight after it.", True, "non_negative"),
    ),
)

FROZEN_CHANGES = Table(
    "frozen_changes",
    "Changes of frozen shares between the fixing day and the effective day.",
    ("date", "review", "security_id", "cause"),
    (
        _DATE,
        _REVIEW,
        _SECURITY,
        Column("cause", "text", "The action or decision.", required=True),
        Column("detail", "text", "Its terms."),
        Column("frozen_shares", "number", "After it; 0 if it dropped out.", True, "non_negative"),
    ),
)

_GRAIN = (_REVIEW, _AS_OF, _SECURITY)
_KEY = ("review", "date", "security_id")
_SHARES = Column("shares_outstanding", "number", "Carried through splits.", bound="positive")
_FLOAT = Column("free_float", "number", "The part that is free to trade.", bound="fraction")
_QUOTE = (
    Column("price_date", "date", "The day of the last close."),
    Column("local_price", "number", "In the quote currency.", bound="positive"),
    Column("fx", "number", _FX.description, bound="positive"),
    Column("exited", "flag", "Has an exit action up to the day.", required=True),
    Column("price", "number", "In the index currency.", bound="positive"),
    _SHARES,
    Column("market_cap", "number", "In the index currency.", bound="positive"),
)

MARTS = (
    Table(
        "share_counts",
        "Point-in-time share counts on review days.",
        _KEY,
        (*_GRAIN, Column("reported_on", "date", "The report's day.", True), _SHARES, _FLOAT),
    ),
    Table(
        "market_caps",
        "Prices and market caps on review days.",
        _KEY,
        (
            *_GRAIN,
            *_QUOTE,
            _FLOAT,
            Column("float_market_cap", "number", "market_cap × free_float.", bound="non_negative"),
        ),
    ),
    Table(
        "liquidity",
        "Traded value and trading days before review days.",
        (*_KEY, "months"),
        (
            *_GRAIN,
            Column("months", "integer", "The window's length.", True, "positive"),
            Column("value_traded", "number", "In the index currency.", True, "non_negative"),
            Column("sessions", "integer", "What it is divided by.", True, "non_negative"),
            Column("adtv", "number", "Average daily traded value.", bound="non_negative"),
            Column("days_traded", "number", "The share of sessions traded.", bound="fraction"),
        ),
    ),
    Table(
        "universe",
        "All that a review read, with the further columns that the rulebook names.",
        _KEY,
        (
            *_GRAIN,
            Column("classified_on", "date", "The day of the classifications.", True),
            *_QUOTE,
        ),
    ),
)

# What a restatement leaves as it is for the reviews that stand.
REVIEW_TABLES = (SELECTIONS, SCREENS, WEIGHTS, WEIGHT_STEPS, *MARTS)
RESULT_TABLES = {
    table.name: table
    for table in (
        *(LEVELS, HOLDINGS, SHARE_CHANGES, DIVISOR_CHANGES, REVIEWS, FROZEN_CHANGES),
        *REVIEW_TABLES,
    )
}
