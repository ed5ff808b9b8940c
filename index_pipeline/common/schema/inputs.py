"""The input tables of the data folder."""

import pyarrow as pa

from index_pipeline.common.reference.action_types import ADJUSTMENTS, EXITS
from index_pipeline.common.reference.terms import (
    ActionStatus,
    DecisionType,
    SecurityType,
    SessionStatus,
)
from index_pipeline.common.schema.table import (
    Column,
    Table,
    choice,
    positive,
)

# Added to corporate_actions where an amount is written with a currency sign, as in $1.50.
AMOUNT_SIGN = "amount_sign"
# Added to it where a type's name tells two payments apart, like final_dividend.
TYPE_DETAIL = "type_detail"

_SECURITY = Column("security_id", "text", "Your permanent id of the listing.", required=True)
_KNOWN_FROM = Column("date", "date", "The day from which the row was known.", required=True)

SECURITIES = Table(
    "securities",
    "One row per listing, or several with dates where its details change.",
    key=("security_id", "date"),
    columns=(
        _SECURITY,
        Column("date", "date", "The day from which the row holds; blank for always."),
        Column("name", "text", "The listing's name."),
        Column("issuer_id", "text", "Shared by a company's listings; blank for its only one."),
        Column("security_type", "text", "The kind of listing.", choices=tuple(SecurityType)),
        Column("exchange", "text", "The exchange's MIC, which names its calendar."),
        Column("currency", "text", "The quote currency: ISO 4217, or GBX for pence."),
        Column("country_listing", "text", "Country of the primary listing, ISO alpha-2."),
        Column("country_incorporation", "text", "Country of incorporation; sets withholding."),
        Column("country_domicile", "text", "Country of domicile, ISO alpha-2."),
        Column("listing_date", "date", "The first day of trading."),
        Column("ticker", "text", "The exchange's symbol."),
        Column("isin", "text", "The ISIN."),
    ),
)

PRICES = Table(
    "prices",
    "Closes and volumes as traded, not adjusted.",
    key=("date", "security_id"),
    columns=(
        Column("date", "date", "The exchange-local trading day.", required=True),
        _SECURITY,
        positive("close", "In the quote currency."),
        Column("volume", "number", "Shares traded.", bound="non_negative"),
    ),
)

FUNDAMENTALS = Table(
    "fundamentals",
    "Share counts and free float, point in time.",
    key=("date", "security_id"),
    columns=(
        _KNOWN_FROM,
        _SECURITY,
        Column("shares_outstanding", "number", "Shares of this listing.", bound="positive"),
        Column(
            "shares_per_receipt",
            "number",
            "Ordinary shares in one receipt. If given, shares_outstanding counts ordinary shares.",
            bound="positive",
        ),
        Column("free_float", "number", "The part that is free to trade.", bound="fraction"),
    ),
)

CLASSIFICATIONS = Table(
    "classifications",
    "Themes, industries and flags, point in time.",
    key=("date", "security_id"),
    columns=(
        _KNOWN_FROM,
        _SECURITY,
        Column("iaas", "flag", "Sells infrastructure as a service."),
        Column("paas", "flag", "Sells a platform as a service."),
        Column("saas", "flag", "Sells software as a service."),
        Column("saas_intensity", "number", "Degree of SaaS involvement; higher ranks first."),
        Column("reit", "flag", "Is a real estate investment trust."),
        Column("pending_deal", "flag", "Has agreed a deal that would end its eligibility."),
        Column("bankrupt", "flag", "Is in bankruptcy proceedings."),
        Column("audit_withdrawn", "flag", "Its audit opinion is withdrawn."),
        Column("in_nqgxus", "flag", "Is in the Nasdaq Global Ex United States index."),
        Column("revenue_ex_us", "number", "Share of revenue outside the US.", bound="fraction"),
        Column("in_gbs_dm", "flag", "Is in Solactive's GBS Developed Markets All Cap index."),
        Column("rbics_industry_group", "text", "FactSet RBICS industry group."),
        Column("rbics_industry", "text", "FactSet RBICS industry."),
        Column("rbics_subindustry", "text", "FactSet RBICS subindustry."),
        Column("factset_industry", "text", "FactSet industry."),
        Column("data_center_reit", "flag", "Is a data-center REIT."),
        Column("cloud_revenue_share", "number", "Share of revenue from cloud.", bound="fraction"),
        Column(
            "public_cloud_revenue_usd",
            "number",
            "Yearly revenue from public cloud infrastructure, in USD.",
            bound="non_negative",
        ),
        Column("yieldco", "flag", "Is a yieldco."),
        Column("partnership", "flag", "Is a partnership."),
        Column("yieldco_parent", "flag", "Is the parent of a proposed yieldco."),
        Column("proposed_yieldco_id", "text", "That yieldco's security_id, once it has one."),
        Column("yieldco_expected_date", "date", "When that yieldco is expected to list."),
        Column("yieldco_prospectus_date", "date", "When its prospectus was filed."),
    ),
)

CORPORATE_ACTIONS = Table(
    "corporate_actions",
    "Dividends, changes of capital and exits.",
    key=("ex_date", "security_id", "type"),
    columns=(
        Column("ex_date", "date", "The first day without the entitlement.", required=True),
        _SECURITY,
        choice("type", "The kind of action.", ADJUSTMENTS + EXITS),
        Column("ratio", "number", "Shares per old share.", bound="positive"),
        Column("amount", "number", "Cash or price per share.", bound="non_negative"),
        Column("other_security_id", "text", "The spun-off company, or the acquirer."),
        Column("currency", "text", "The amount's currency; blank for the quote currency."),
        Column("event_id", "text", "Rows that share one are versions of one event."),
        Column("status", "text", "Whether it is to happen.", choices=tuple(ActionStatus)),
        Column("estimate", "number", "What a dividend went ex at.", bound="non_negative"),
        Column("confirmed_on", "date", "The day on which the rest of its amount is credited."),
        Column("withholding_rate", "number", "The tax on this payment.", bound="fraction"),
    ),
    date="ex_date",
)

OVERRIDES = Table(
    "overrides",
    "Closes that are set by judgement, and go before every file of prices.",
    key=("date", "security_id", "index_id"),
    columns=(
        Column("date", "date", "The first day on which it holds.", required=True),
        _SECURITY,
        positive("close", "In the quote currency."),
        Column("reason", "text", "Why. It is shown in the daily files.", required=True),
        Column("until", "date", "Its last day; blank for its first."),
        Column("index_id", "text", "The index it holds for; blank for all."),
        Column("approver", "text", "Who approved it."),
    ),
)

FX = Table(
    "fx",
    "Daily exchange rates against the US dollar.",
    key=("date", "currency"),
    columns=(
        Column("date", "date", "The day of the fixing.", required=True),
        Column("currency", "text", "ISO 4217.", required=True),
        positive("usd_per_unit", "USD for one unit."),
        Column("forward_1m", "number", "The same, for delivery in one month.", bound="positive"),
    ),
)

WITHHOLDING = Table(
    "withholding",
    "Tax withheld from dividends, by country of incorporation.",
    key=("country", "date"),
    columns=(
        Column("country", "text", "ISO alpha-2.", required=True),
        Column("date", "date", "The day from which the rate holds; blank for always."),
        Column("rate", "number", "The part withheld.", required=True, bound="fraction"),
    ),
)

DECISIONS = Table(
    "decisions",
    "The index committee's decisions.",
    key=("date", "index_id", "security_id"),
    columns=(
        Column("date", "date", "The day from which the decision holds.", required=True),
        Column("index_id", "text", "The index it holds for.", required=True),
        _SECURITY,
        choice("action", "What was decided.", DecisionType),
        Column("other_security_id", "text", "For replace: who takes the member's value."),
        Column("weight", "number", "For add: the weight that it gets.", bound="fraction"),
        Column("reason", "text", "Why. It goes to clients, in the daily files and the report."),
        Column("notes", "text", "For your own records. They never go to clients."),
        Column("approver", "text", "Who approved it."),
    ),
)

HOLIDAYS = Table(
    "holidays",
    "Corrections and extensions of the built-in exchange calendars.",
    key=("exchange", "date"),
    columns=(
        Column("exchange", "text", "The exchange's MIC.", required=True),
        Column("date", "date", "The day.", required=True),
        choice("status", "What the exchange does that day.", SessionStatus),
    ),
)

CONSTITUENTS = Table(
    "constituents",
    "An index's whole holdings, in force after a day's close.",
    key=("date", "index_id", "security_id"),
    columns=(
        Column("date", "date", "The holdings are in force after this day's close.", required=True),
        Column("index_id", "text", "The index that holds them.", required=True),
        _SECURITY,
        Column("index_shares", "number", "The shares held.", bound="non_negative"),
        Column("weight", "number", "Or the weight at that close.", bound="fraction"),
    ),
)

SERIES = Table(
    "series",
    "Interest rates, and levels from outside.",
    key=("date", "name"),
    columns=(
        Column("date", "date", "The day.", required=True),
        Column("name", "text", "For an official level: INDEX_ID.VARIANT.", required=True),
        Column("value", "number", "A level, or a rate as a fraction a year.", required=True),
    ),
)

DOUBTS = Table(
    "doubts",
    "What `import` could not settle. Each is a warning until it is accepted.",
    key=("date", "security_id", "index_id", "message"),
    columns=(
        Column("date", "date", "The first day in doubt.", required=True),
        Column("until", "date", "The last; blank for the first."),
        Column("security_id", "text", "Whose prices or actions, if one security's."),
        Column("index_id", "text", "Whose holdings, if an index's."),
        Column("message", "text", "The doubt, and how to settle it.", required=True),
        Column("value_error", "number", "By which fraction the security would be too high."),
    ),
)

INPUT_TABLES = {
    table.name: table
    for table in (
        SECURITIES,
        PRICES,
        FUNDAMENTALS,
        CLASSIFICATIONS,
        CORPORATE_ACTIONS,
        FX,
        WITHHOLDING,
        DECISIONS,
        HOLIDAYS,
        CONSTITUENTS,
        SERIES,
        OVERRIDES,
        DOUBTS,
    )
}

# The status of the two rows of CALENDARS that give the first and last day a calendar knows.
CALENDAR_BOUND = "bound"

# No file supplies this table. The store keeps it with the inputs, since results depend on it.
CALENDARS = Table(
    "calendars",
    "The days on which each built-in exchange calendar differs from plain weekdays.",
    key=("calendar", "date", "status"),
    columns=(
        Column("calendar", "text", "The calendar's name in exchange_calendars.", required=True),
        Column("date", "date", "The day.", required=True),
        choice(
            "status",
            "What the exchange does that day; bound marks the first and last day that is known.",
            (*SessionStatus, CALENDAR_BOUND),
        ),
    ),
)

# Several vendors may each supply some of these tables' columns.
COMBINED_TABLES = ("securities", "fundamentals", "classifications")
# Where each stored row came from. `source_columns` is kept for the combined tables alone.
PROVENANCE = pa.schema(
    [("source_file", pa.string()), ("source_row", pa.int32()), ("source_columns", pa.string())]
)


def without_foreign_columns(rows: pa.Table, table: Table) -> pa.Table:
    """Drop what a release stored as the user's own text, before that name had a meaning."""
    foreign = [
        field.name
        for field in rows.schema
        if field.name in table.by_name and pa.types.is_string(field.type)
        if table.by_name[field.name].kind != "text"
    ]
    return rows.drop_columns(foreign) if foreign else rows
