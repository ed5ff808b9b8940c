"""The columns of the daily files."""

from index_pipeline.common.schema.table import (
    Column,
    Table,
    by_name,
)

_INDEX = Column("index_id", "text", "The index.")
_DATE = Column("date", "date", "The calculation day.")
_VARIANT = Column("variant", "text", "price, gross or net.")
_DIVISOR = Column("divisor", "number", "Σ index_shares × price × fx / divisor is the level.")
_SECURITY = (
    Column("security_id", "text", "The security."),
    Column("name", "text", "Its name."),
    Column("ticker", "text", "Its ticker, if the data have one."),
    Column("isin", "text", "Its ISIN, if the data have one."),
    Column("currency", "text", "Its quote currency."),
)
_POSITION = (
    Column("index_shares", "number", "The shares that the index holds."),
    Column("price", "number", "In the quote currency."),
    Column("fx", "number", "Index currency per unit of the quote currency."),
    Column("weight", "number", "Its part of the basket's value, from 0 to 1."),
)
# These come last, since programs may count the columns before them.
LISTING = (
    Column("exchange", "text", "Its exchange's MIC."),
    Column("country_listing", "text", "The country of its primary listing."),
    Column("country_incorporation", "text", "The country that sets its tax."),
    Column("country_domicile", "text", "Its country of domicile."),
)
_DETAILS = (
    *LISTING,
    Column("free_float", "number", "The part that is free to trade, as last reported."),
    Column("withholding_rate", "number", "The tax that a net variant pays on its dividends."),
)
_SCALED = Column("scaled_shares", "number", "The shares of a basket worth as much as this close's.")
_REVIEW = (
    Column("review", "text", "The review's month."),
    Column("fixing_date", "date", "The day whose prices set the shares."),
    Column("effective_date", "date", "The day after whose close the new shares take effect."),
)

DAILY_FILES = by_name(
    Table(
        "levels",
        "The closing levels and divisors.",
        key=("variant",),
        columns=(
            _INDEX,
            _DATE,
            _VARIANT,
            Column("currency", "text", "The index currency."),
            Column("level", "number", "As published, so rounded where the rulebook says."),
            _DIVISOR,
            Column("symbol", "text", "The variant's ticker, if the rulebook gives one."),
            Column("isin", "text", "The variant's ISIN, likewise."),
            Column("ric", "text", "The variant's Reuters instrument code, likewise."),
            Column("back_tested", "flag", "Whether the day is before the index's live date."),
            Column("end_date", "date", "The index's last day, if the rulebook sets one."),
        ),
    ),
    Table(
        "closing_constituents",
        "The constituents from which the close was calculated.",
        key=("variant", "security_id"),
        columns=(
            _INDEX,
            _DATE,
            _VARIANT,
            *_SECURITY,
            *_POSITION,
            _DIVISOR,
            Column("override", "text", "If the price was set by judgement: why, and by whom."),
            *_DETAILS,
        ),
    ),
    Table(
        "opening_constituents",
        "The constituents at the next open, after any rebalance and that day's actions.",
        key=("variant", "security_id"),
        columns=(
            _INDEX,
            Column("date", "date", "The next calculation day."),
            _VARIANT,
            *_SECURITY,
            *_POSITION,
            _DIVISOR,
            Column(
                "dividend_cash",
                "number",
                "A dividend for the index as a whole, in its currency. It is still in this "
                "price, and is added to the next close's value before dividing.",
            ),
            Column("note", "text", "An action that cannot be valued before that day's close."),
            Column("override", "text", "As in the closing file, for the close that it opens from."),
            _SCALED,
            *_DETAILS,
        ),
    ),
    Table(
        "pro_forma",
        "The coming basket at this close, from the fixing day to the effective day.",
        key=("review", "security_id"),
        columns=(
            _INDEX,
            _DATE,
            *_REVIEW,
            *_SECURITY,
            *_POSITION,
            Column("target_weight", "number", "Its weight on the fixing day, if it had one."),
            _SCALED,
            *_DETAILS,
        ),
    ),
    Table(
        "review_announcement",
        "The coming review's additions, deletions and turnover, on the same days.",
        key=("review", "security_id"),
        columns=(
            _INDEX,
            _DATE,
            *_REVIEW,
            *_SECURITY,
            Column("change", "text", "addition, deletion or retained."),
            Column("current_weight", "number", "At this close."),
            Column("new_weight", "number", "In the pro-forma basket at this close."),
            Column("turnover", "number", "The whole review's, one way; the same in each row."),
        ),
    ),
    Table(
        "corporate_actions",
        "Actions on members and coming members, and committee decisions, of the next 30 days.",
        key=("ex_date", "security_id", "type"),
        columns=(
            _INDEX,
            _DATE,
            Column("ex_date", "date", "The first day without the entitlement, or a decision's."),
            *_SECURITY,
            Column("type", "text", "The kind of action or decision."),
            Column("ratio", "number", "Shares per old share."),
            Column("amount", "number", "Cash or price per share."),
            Column("amount_currency", "text", "The amount's currency."),
            Column("other_security_id", "text", "The spun-off company, acquirer or newcomer."),
            Column("treatment", "text", "How the rulebook treats the action."),
            Column("weight", "number", "The weight that a decision to add gives."),
            Column("reason", "text", "A decision's reason."),
        ),
    ),
    Table(
        "coming_changes",
        "Every change of index shares from this close on, for 30 days.",
        key=("trade_date", "variant", "security_id", "cause"),
        columns=(
            _INDEX,
            _DATE,
            Column("trade_date", "date", "The close at which a fund must trade."),
            Column("effective_date", "date", "The first day that opens with the new shares."),
            _VARIANT,
            *_SECURITY,
            Column(
                "change", "text", "addition, deletion, increase, decrease, retained or unknown."
            ),
            Column("cause", "text", "The action, decision, review or rule."),
            Column("index_shares_before", "number", "The shares that the index holds until then."),
            Column("index_shares_after", "number", "The shares that it holds from then on."),
            Column("scaled_shares_before", "number", "The first, on the scale of today's shares."),
            Column("scaled_shares_after", "number", "The second, likewise."),
            Column("needs_trade", "flag", "False where holders are given the shares."),
            Column("price", "number", "The carried price of the new shares."),
            Column("fx", "number", "Index currency per unit of the quote currency."),
            Column("weight_before", "number", "Its part of the basket's value, at carried prices."),
            Column("weight_after", "number", "Likewise."),
            Column("status", "text", "new, changed, unchanged or withdrawn."),
            Column("certainty", "text", "fixed, or indicative while prices can alter the shares."),
            Column("detail", "text", "The action's terms, the decision's reason or the review."),
            Column("note", "text", "What cannot be worked out yet."),
            *LISTING,
        ),
    ),
)
