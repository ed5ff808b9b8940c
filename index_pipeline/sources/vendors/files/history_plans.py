"""Works out what a file of prices or actions adds to the data folder. Nothing is written here."""

import re
from collections import defaultdict

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.iso_codes import CURRENCIES, MINOR_UNITS
from index_pipeline.sources.vendors.data_folder.destination import Destination, ImportPlan
from index_pipeline.sources.vendors.data_folder.recorded_actions import split_ratios
from index_pipeline.sources.vendors.data_folder.writer import ByName, file_name_of
from index_pipeline.sources.vendors.files.as_traded import as_traded
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.files.history_securities import match_of, security_row
from index_pipeline.sources.vendors.files.price_history import PriceFile, PriceHistory
from index_pipeline.sources.vendors.files.quote_currency import (
    doubt_unit_at_joins,
    refuse_other_currency,
)
from index_pipeline.sources.vendors.files.series_plans import plan_values, span_of
from index_pipeline.sources.vendors.files.spare_columns import add_opening_step
from index_pipeline.sources.vendors.refusal import Refusal

_MOST_NAMES = 5  # in a summary
_PAIR = re.compile(r"(?:C:)?([A-Z]{3})[/_]?([A-Z]{3})(?:=[XR]?|\.FOREX)?")
# Refinitiv's EUR= is dollars per euro, as XAU= is per ounce, and its JPY= yen per dollar.
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD", "XAU", "XAG", "XPT", "XPD", "BWP", "FJD", "PGK")


def plan_histories(file: PriceFile, destination: Destination, options: Options) -> ImportPlan:
    """Plan each history's prices, actions and security, or its rates if it is a currency pair."""
    plan = ImportPlan(remarks=file.remarks)
    known = destination.securities
    recorded = destination.recorded_actions()
    days = {day for history in file.histories for day in history.closes}
    # An exchange's file of one day would otherwise rewrite thousands of files.
    is_daily_drop = len(days) == 1 and len(file.histories) > _MOST_NAMES
    rows_by_file: dict[tuple[str, str], list[Row]] = defaultdict(list)
    securities = []
    has_own_counts = destination.ids_in_other_files("fundamentals")
    names: dict[str, PriceHistory] = {}  # each id, with the history that it stands for
    for history in file.histories:
        pair = currency_pair(history)
        if pair:
            names["/".join(pair)] = history
            plan.files += plan_values("fx", _pair_rates(history, pair), destination)
            plan.remarks += history.remarks
            continue
        security_id, is_sure = match_of(history, known, options)
        other = names.setdefault(security_id, history)
        if other is not history and other.closes.keys() & history.closes.keys():
            raise PipelineError(
                f"has {other.symbol} and {history.symbol}, which would both be the folder's "
                f"{security_id}. Give each its own row in the securities table."
            )
        if not is_sure:
            history.remarks.warn(
                f"the closes of {history.symbol} are taken for this security's by the ticker "
                "alone. Pass --exchange or --security to say whose they are."
            )
        security = security_row(security_id, history, known.row(security_id), options)
        securities.append(security)
        history.currency = security["currency"] or known.row(security_id).get("currency")
        history.withdrawn = destination.withdrawn_actions[security_id]
        before = add_opening_step(history, security_id, destination)
        prices, actions = as_traded(security_id, history, options, recorded[security_id], before)
        refuse_other_currency(
            security, prices, actions, recorded[security_id], destination, options
        )
        splits = split_ratios(recorded[security_id])
        splits |= {row["ex_date"]: row["ratio"] for row in actions if row["ratio"]}
        doubt_unit_at_joins(prices, splits, destination, history.remarks)
        own_file = file_name_of(security_id)
        rows_by_file["prices", f"{min(days)}.csv" if is_daily_drop else own_file] += prices
        rows_by_file["corporate_actions", own_file] += actions
        if history.share_counts and security_id in has_own_counts:
            history.remarks.note(
                "the share counts are left out: fundamentals has rows from elsewhere."
            )
        else:
            rows_by_file["fundamentals", own_file] += [
                {"date": day, "security_id": security_id, "shares_outstanding": count}
                for day, count in history.share_counts.items()
            ]
        plan.remarks += [remark._replace(security_id=security_id) for remark in history.remarks]
    for (table, name), rows in rows_by_file.items():
        if rows:
            plan.files.append(destination.plan(table, f"{table}/{name}", rows))
    if securities:
        plan.files.append(destination.plan_securities(securities))
    listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names):,} securities"
    vendor = file.histories[0].layout.vendor
    plan.security_ids = set(names)
    plan.days = days or {
        day for each in file.histories for day in (each.dividends or {}) | (each.splits or {})
    }
    plan.summary = f"actions from {vendor}, {listed}"
    if days:
        plan.summary = f"prices from {vendor}, {listed}, {span_of(days)}"
    return plan


def currency_pair(history: PriceHistory) -> tuple[str, str] | None:
    """Read the base and quote currency from a symbol such as EURUSD=X, JPY=X or EUR/USD."""
    letters = history.listing.security_id
    if history.layout.exchange:
        return None
    if re.fullmatch(r"[A-Z]{3}=X?", letters):  # the dollar is left out
        is_base = letters.endswith("=") and letters[:3] in _QUOTED_IN_DOLLARS
        letters = f"{letters[:3]}USD" if is_base else f"USD{letters[:3]}"
    pair = _PAIR.fullmatch(letters)
    if pair and set(pair.groups()) <= CURRENCIES - set(MINOR_UNITS):
        return pair[1], pair[2]
    return None


def _pair_rates(history: PriceHistory, pair: tuple[str, str]) -> ByName:
    base, quote = pair
    if "USD" not in pair:
        message = f"has the rate {base}/{quote}. Rates must be against the US dollar."
        raise Refusal(message, [("--map", f"{history.symbol}=")])
    if base == "USD":
        return {quote: {day: 1 / close for day, close in history.closes.items()}}
    return {base: history.closes}
