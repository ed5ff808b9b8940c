"""The tables that a calculation writes for one index."""

from collections.abc import Collection
from dataclasses import replace

from index_pipeline.common.reference.terms import Moment, ReviewKind, SelectionStatus, Variant
from index_pipeline.common.schema.table import (
    Column,
    Table,
    by_name,
    choice,
    non_negative,
    positive,
)

# The causes of a change that are a rebalance. The change's `detail` names the review.
REBALANCE_CAUSES = ("review", ReviewKind.TOP_UP.value, ReviewKind.FLAG_CHANGE.value)

_DATE = Column("date", "date", "The calculation day.", required=True)
_SECURITY = Column("security_id", "text", "The security.", required=True)
_VARIANT = choice("variant", "The return variant.", Variant)
_REVIEW = Column("review", "text", "The review: its month, or its kind and day.", required=True)
_SELECTION = Column(
    "selection_date", "date", "The day whose data chose the members.", required=True
)
_FIXING = Column("fixing_date", "date", "The day whose prices set the shares.", required=True)
_AS_OF = Column("date", "date", "The day of the market data.", required=True)
_PICK = Column("pick", "text", "The step under `picks` that took the security.")
_FX = positive("fx", "Index currency per unit of the quote currency.")
_CHANGE = (
    _DATE,
    choice("moment", "Before the open or after the close.", Moment),
    Column("sequence", "integer", "The order within that moment.", required=True),
    _VARIANT,
    Column("cause", "text", "The action, decision or review.", required=True),
    Column("detail", "text", "The action's terms and treatment, or the review's name."),
)

LEVELS = Table(
    "levels",
    "Closing levels.",
    key=("date", "variant"),
    columns=(
        _DATE,
        _VARIANT,
        positive("level", "As published, so rounded if the rulebook says so."),
        positive("divisor", "Σ shares × price × FX / divisor is the level."),
        positive("unrounded_level", "The level before rounding, from which the next day goes on."),
    ),
)

HOLDINGS = Table(
    "holdings",
    "The constituents at each close: members, index shares, prices and FX rates.",
    key=("date", "security_id"),
    columns=(
        _DATE,
        _SECURITY,
        non_negative("price", "In the quote currency."),
        _FX,
        Column("price_date", "date", "The day of the last close."),
        *(
            Column(
                f"{variant}_shares",
                "number",
                f"Index shares of the {variant} variant.",
                bound="positive",
            )
            for variant in Variant
        ),
    ),
)

SHARE_CHANGES = Table(
    "share_changes",
    "Every change of a member's shares or opening price, with its cause.",
    key=("date", "moment", "sequence", "variant", "security_id"),
    columns=(
        *_CHANGE,
        _SECURITY,
        non_negative("old_shares", "Index shares before."),
        non_negative("new_shares", "Index shares after."),
        non_negative("old_price", "The price before."),
        non_negative("new_price", "The theoretical price after."),
        _FX,
        Column(
            "cash",
            "number",
            "A dividend reinvested across the index, in the index currency.",
            required=True,
        ),
    ),
)

DIVISOR_CHANGES = Table(
    "divisor_changes",
    "Every change of a divisor, with its cause.",
    key=("date", "moment", "sequence", "variant"),
    columns=(
        *_CHANGE,
        Column("security_id", "text", "The security that caused it, if one did."),
        positive("old_divisor", "The divisor before."),
        positive("new_divisor", "old_divisor × new_value / old_value."),
        positive("old_value", "The basket's value before."),
        positive("new_value", "The basket's value after."),
    ),
)

REVIEWS = Table(
    "reviews",
    "Reviews that have taken effect.",
    key=("review",),
    columns=(
        _REVIEW,
        choice("kind", "Why the review was held.", ReviewKind),
        _SELECTION,
        _FIXING,
        Column(
            "effective_date",
            "date",
            "The day after whose close the new index shares hold.",
            required=True,
        ),
        Column(
            "outcome", "text", "Picks, reserve and shares as JSON, for restatements.", required=True
        ),
    ),
)

SELECTIONS = Table(
    "selections",
    "The outcome of each selection for every listed security.",
    key=("review", "security_id"),
    columns=(
        _REVIEW,
        _SELECTION,
        _SECURITY,
        choice("status", "What the selection decided.", SelectionStatus),
        Column("decided_by", "text", "The screen or pick that took it or put it out."),
        Column("rank", "integer", "Its rank in that pick."),
        Column("incumbent", "flag", "Was a member at the selection day's close.", required=True),
    ),
)

SCREENS = Table(
    "screens",
    "Each rule's test of each security. Rules of the step `universe` appear only if they fail.",
    key=("review", "sequence", "security_id"),
    columns=(
        _REVIEW,
        Column("sequence", "integer", "The rule's place in the review.", required=True),
        _SECURITY,
        Column("step", "text", "The screen or pick.", required=True),
        Column("rule", "text", "One test of that step, as written.", required=True),
        Column("value", "number", "The security's value, if it is a number."),
        Column("value_text", "text", "The security's value, if it is text, a date or a flag."),
        Column("threshold", "number", "The rule's threshold, if it is a number."),
        Column(
            "threshold_text", "text", "The rule's threshold, if it is a list, a date or a flag."
        ),
        Column("met", "flag", "Whether the security met this test.", required=True),
        Column("outcome", "text", "What the step as a whole decided.", required=True),
        Column("rank", "integer", "The rank, where the step ranks."),
    ),
)

WEIGHTS = Table(
    "weights",
    "Target weights and frozen shares, as set on each fixing day.",
    key=("review", "security_id"),
    columns=(
        _REVIEW,
        _FIXING,
        _SECURITY,
        _PICK,
        non_negative("size", "What the weight is proportional to."),
        Column("weight", "number", "The target weight.", required=True, bound="fraction"),
        Column("bound", "text", "The cap, floor, limit or ladder place that set the weight."),
        positive("price", "The fixing day's price, in the quote currency."),
        _FX,
        Column("frozen_shares", "number", "In proportion to weight / (price × FX).", required=True),
    ),
)

WEIGHT_STEPS = Table(
    "weight_steps",
    "Each weight's path from raw to final.",
    key=("review", "sequence", "security_id"),
    columns=(
        _REVIEW,
        Column("sequence", "integer", "The step's place in the weighting.", required=True),
        _SECURITY,
        Column("step", "text", "What was done.", required=True),
        non_negative("weight", "The weight after this step."),
    ),
)

FROZEN_CHANGES = Table(
    "frozen_changes",
    "Changes of frozen shares between the fixing day and the effective day.",
    key=("date", "review", "security_id", "cause"),
    columns=(
        _DATE,
        _REVIEW,
        _SECURITY,
        Column("cause", "text", "The action or decision.", required=True),
        Column("detail", "text", "The terms of the action or decision."),
        non_negative(
            "frozen_shares", "The frozen shares after the change; 0 if the pick dropped out."
        ),
    ),
)

# A derived index has no divisor, and may fall to zero.
DERIVED_LEVELS = replace(
    LEVELS,
    columns=(
        _DATE,
        _VARIANT,
        replace(LEVELS.by_name["level"], bound="non_negative"),
        Column("divisor", "number", "Blank, since a derived index has none."),
        replace(LEVELS.by_name["unrounded_level"], bound="non_negative"),
    ),
)

EXPOSURES = Table(
    "exposures",
    "A derived index's parents on each day, and what each added to its level.",
    key=("date", "parent"),
    columns=(
        _DATE,
        Column("parent", "text", "Its name under `of`.", required=True),
        non_negative("parent_level", "Unrounded, in the parent's currency."),
        Column("level_date", "date", "The day of that level, which may be carried.", required=True),
        replace(_FX, description="Index currency per unit of the parent's currency."),
        Column("fx_date", "date", "The day of that rate; blank if nothing is converted."),
        Column("parent_return", "number", "Since the close before, in the index currency."),
        Column("exposure", "number", "The parent's part of the level before; 2 is 200%."),
        Column("points", "number", "The level before × exposure × parent_return."),
        Column("next_exposure", "number", "The exposure from this close on.", required=True),
    ),
)

ACCRUALS = Table(
    "accruals",
    "A derived index's interest and fee on each day. With its parents' points, they are its move.",
    key=("date",),
    columns=(
        _DATE,
        Column("previous_level", "number", "The unrounded level that the step began from."),
        Column("days", "integer", "Calendar days since the close before."),
        Column("cash_exposure", "number", "The part that earns interest; negative if borrowed."),
        Column("cash_rate", "number", "The fixing plus the spread, as a fraction a year."),
        Column("rate_date", "date", "The day of that fixing."),
        Column("cash_points", "number", "The interest, in index points."),
        Column("fee_points", "number", "The fee, as negative index points."),
        Column("floor_points", "number", "What kept the level from falling below zero."),
        Column("volatility", "number", "The parent's at this close, under target volatility."),
        Column("reset", "flag", "Whether exposures were set anew at this close.", required=True),
    ),
)

HEDGES = Table(
    "hedges",
    "A hedged index's forward sales on each day, and what each added to its level. Rates are in "
    "units of the currency per unit of the index currency.",
    key=("date", "currency"),
    columns=(
        _DATE,
        Column("currency", "text", "The currency that is sold.", required=True),
        positive("spot", "The day's spot rate."),
        positive("forward", "The day's one-month forward rate."),
        Column("forward_date", "date", "The day of that forward, which may be carried."),
        Column("amount", "number", "The units sold since the last reset, for one index unit."),
        Column("marked_at", "number", "The forward rate for the days left to the next reset."),
        Column("points", "number", "amount × (1 / the mark before − 1 / marked_at)."),
        Column("weight", "number", "On a reset: the parents' part in the currency."),
        Column("next_amount", "number", "The units sold from this close on.", required=True),
    ),
)

_GRAIN = (_REVIEW, _AS_OF, _SECURITY)
_KEY = ("review", "date", "security_id")
_SHARES = Column(
    "shares_outstanding",
    "number",
    "The latest share count, adjusted for later splits and bonus issues.",
    bound="positive",
)
_FLOAT = Column("free_float", "number", "The part that is free to trade.", bound="fraction")
_QUOTE = (
    Column("price_date", "date", "The day of the last close."),
    # `price_decimals` can round a close to zero.
    Column("local_price", "number", "In the quote currency.", bound="non_negative"),
    Column("fx", "number", _FX.description, bound="positive"),
    Column(
        "exited", "flag", "Whether an exit has taken it off the market by that day.", required=True
    ),
    Column("price", "number", "In the index currency.", bound="non_negative"),
    _SHARES,
    Column("market_cap", "number", "In the index currency.", bound="non_negative"),
)

MARTS = (
    Table(
        "share_counts",
        "Point-in-time share counts on review days.",
        key=_KEY,
        columns=(
            *_GRAIN,
            Column(
                "reported_on",
                "date",
                "The day from which the share count was known.",
                required=True,
            ),
            _SHARES,
            _FLOAT,
        ),
    ),
    Table(
        "market_caps",
        "Prices and market caps on review days.",
        key=_KEY,
        columns=(
            *_GRAIN,
            *_QUOTE,
            _FLOAT,
            Column("float_market_cap", "number", "market_cap × free_float.", bound="non_negative"),
        ),
    ),
    Table(
        "liquidity",
        "Traded value and trading days before review days.",
        key=(*_KEY, "months"),
        columns=(
            *_GRAIN,
            Column(
                "months",
                "integer",
                "The window's length in months.",
                required=True,
                bound="positive",
            ),
            non_negative("value_traded", "In the index currency."),
            Column(
                "sessions",
                "integer",
                "The sessions that value_traded is divided by to give adtv.",
                required=True,
                bound="non_negative",
            ),
            Column("adtv", "number", "Average daily traded value.", bound="non_negative"),
            Column(
                "days_traded",
                "number",
                "The fraction of the window's sessions with a trade.",
                bound="fraction",
            ),
        ),
    ),
    Table(
        "universe",
        "What a review read about each security, with every column that the rulebook names.",
        key=_KEY,
        columns=(
            *_GRAIN,
            Column("classified_on", "date", "The day of the classifications.", required=True),
            *_QUOTE,
        ),
    ),
)

# The tables whose rows a restatement leaves as they are for a kept review.
REVIEW_TABLES = (SELECTIONS, SCREENS, WEIGHTS, WEIGHT_STEPS, *MARTS)
RESULT_TABLES = by_name(
    LEVELS,
    HOLDINGS,
    SHARE_CHANGES,
    DIVISOR_CHANGES,
    REVIEWS,
    FROZEN_CHANGES,
    *REVIEW_TABLES,
    EXPOSURES,
    ACCRUALS,
    HEDGES,
)
DERIVED_TABLES = by_name(DERIVED_LEVELS, EXPOSURES, ACCRUALS, HEDGES)


def declarations_for(names: Collection[str]) -> dict[str, Table]:
    """Give the declarations that one index's tables must meet. Only a derived one has exposures."""
    return DERIVED_TABLES if EXPOSURES.name in names else RESULT_TABLES
