"""Works out what a file of holdings adds to the folder. Nothing is written here."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import CAPITAL_CHANGES, SPLITS
from index_pipeline.common.reference.terms import Moment
from index_pipeline.sources.vendors.data_folder.conflicts import KEEP_OR_REPLACE, OnConflict
from index_pipeline.sources.vendors.data_folder.destination import Destination, ImportPlan
from index_pipeline.sources.vendors.data_folder.known_securities import (
    SETTLE_IDENTITY,
    KnownSecurities,
    Match,
)
from index_pipeline.sources.vendors.data_folder.recorded_actions import split_ratios
from index_pipeline.sources.vendors.data_folder.writer import plain_file_name
from index_pipeline.sources.vendors.files.constituent_files import (
    ConstituentFile,
    DatedHoldings,
    Measure,
)
from index_pipeline.sources.vendors.files.exported_files import ExportedDay
from index_pipeline.sources.vendors.files.series_plans import plan_values, span_of
from index_pipeline.sources.vendors.refusal import Refusal
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import Listing

_LONGEST_CLOSURE = dt.timedelta(days=10)


def plan_constituents(found: ConstituentFile, destination: Destination) -> ImportPlan:
    """Plan a fund's or a provider's securities, and any holdings, under the folder's ids."""
    plan = ImportPlan(remarks=found.remarks)
    known = destination.securities
    matches = _identify(found, known)
    rows: dict[str, Row] = {}
    for key, (security_id, is_sure) in matches.items():
        if (details := found.members[key].details) and is_sure:
            filled = {column: value for column, value in details.items() if value}
            if known.currencies(security_id):  # --replace must not turn pence into pounds
                filled.pop("currency", None)
            rows[security_id] = filled | rows.get(security_id, {"security_id": security_id})
    if rows:  # the folder's own details stay by default
        plan.files.append(destination.plan_securities(list(rows.values()), may_stop=False))
    if unsure := {found.members[k].listing.symbol: m[0] for k, m in matches.items() if not m[1]}:
        plan.remarks.warn(
            f"{len(unsure):,} member(s) go by a ticker that another security has, or may have: "
            f"{some_of(f'{symbol} is taken for {own}' for symbol, own in unsure.items())}. Pass "
            "--exchange, or give the file and the securities table exchanges or ISINs."
        )
    if not found.holdings:
        plan.summary = f"a fund's holdings, {len(rows):,} securities"
        plan.remarks.note(
            "these are the members of one day: a backtest on them alone has survivorship bias."
        )
        plan.remarks.warn(
            "only the securities are imported, and no index follows the fund's positions. To have "
            "one follow them, import the file again with --index ID."
        )
        return plan
    ids = {key: match.security_id for key, match in matches.items()}
    if unknown := sorted({each for each in ids.values() if each not in known} - rows.keys()):
        plan.remarks.warn(
            f"{len(unknown):,} member(s) are not in the securities table: {some_of(unknown)}. "
            "Add them or import their prices; the index cannot be calculated without them.",
            stays=False,
        )
    holdings = [_after_close(_with_ids(h, ids), destination, plan.remarks) for h in found.holdings]
    _add_holdings(plan, holdings, destination)
    return plan


def _identify(found: ConstituentFile, known: KnownSecurities) -> dict[str, Match]:
    """Find each member in the folder, or among the file's own of other days, or else name it."""
    matches: dict[str, Match] = {}
    new = KnownSecurities()

    def turn(key: str) -> tuple[bool, bool]:
        """Those that are called by the folder's own id choose first."""
        return key not in matches, found.members[key].listing.security_id not in known

    for keys in found.sets:
        lots: dict[object, Match] = {}  # by what two lots of one security have in common
        taken: set[str] = set()
        for key in sorted(keys, key=turn):
            listing = found.members[key].listing
            lot = listing.security_id, listing.isin or listing._replace(symbol="", ticker="")
            if key not in matches:
                others = taken - {lots[lot].security_id} if lot in lots else taken
                matches[key] = _match(listing, known, new, others)
                if why := known.contradiction(matches[key].security_id, listing):
                    remedy = f"{SETTLE_IDENTITY} If not, give it a row there, under another id."
                    raise Refusal(f"has {key} {why}. {remedy}", found.ways_round)
            lots[lot] = matches[key]
            taken.add(matches[key].security_id)
    return matches


def _match(
    listing: Listing, known: KnownSecurities, new: KnownSecurities, taken: set[str]
) -> Match:
    if match := known.find(listing, taken):
        return match
    if (match := new.find(listing, taken)) and match.is_sure and not listing.is_own_id:
        return match
    security_id = listing.security_id
    is_free = security_id not in taken and security_id not in new
    if not (is_free or listing.is_own_id or known.contradiction(security_id, listing)):
        # It is one ticker on two exchanges that we do not know.
        mark = listing.isin or listing.name or listing.currency or listing.home
        security_id = f"{security_id} {mark}"
    exchange = listing.exchange and listing.exchange.mic
    facts = {"exchange": exchange, "currency": listing.currency, "isin": listing.isin}
    new.add({"security_id": security_id, "name": listing.name, "ticker": listing.ticker} | facts)
    return Match(security_id)


def plan_exported(day: ExportedDay, destination: Destination) -> ImportPlan:
    """Plan the holdings and levels of an exported day, and any security that the folder lacks."""
    date = day.date
    if date is None:
        return ImportPlan("a daily file that is not needed to take an index over")
    plan = ImportPlan(f"the levels of {date}", remarks=day.remarks)
    if day.holdings:
        holdings = _after_close(day.holdings, destination, plan.remarks)
        date = holdings.date
        known = destination.securities
        new = [row for row in day.securities if row["security_id"] not in known]
        plan.files.append(destination.plan_securities(new))
        _add_holdings(plan, [holdings], destination)
        plan.summary += ", with its levels"
    levels = {name: {date: level} for name, level in day.levels.items()}
    plan.files += plan_values("series", levels, destination)
    return plan


def _summary(all_holdings: list[DatedHoldings]) -> str:
    last = all_holdings[-1]
    measure = "index shares" if last.measure is Measure.INDEX_SHARES else "weights"
    members = {name for holdings in all_holdings for name in holdings.amounts}
    days = span_of(holdings.date for holdings in all_holdings)
    return f"{measure} of {last.index_id}, {len(members):,} securities, after the close of {days}"


def _with_ids(holdings: DatedHoldings, ids: dict[str, str]) -> DatedHoldings:
    amounts: dict[str, float] = defaultdict(float)
    for name, amount in holdings.amounts.items():
        amounts[ids[name]] += amount
    return replace(holdings, amounts=dict(amounts))


def _after_close(
    holdings: DatedHoldings, destination: Destination, remarks: Remarks
) -> DatedHoldings:
    """Move an opening file's holdings to the close before, without the splits of that open."""
    if holdings.moment is Moment.CLOSE:
        return holdings
    day_before = _trading_day_before(holdings, destination, remarks)
    ratios = {}
    for security_id, actions in destination.recorded_actions().items():
        due = [each for each in actions if day_before < each.ex_date <= holdings.date]
        due = [each for each in due if each.type in CAPITAL_CHANGES]
        if not due or security_id not in holdings.amounts:
            continue
        if other := next((each for each in due if each.type not in SPLITS), None):
            raise PipelineError(
                f"already reflects the {other.type} of {security_id} on {other.ex_date}, which "
                "the index would apply a second time. Import that day's closing file instead."
            )
        ratios[security_id] = math.prod(split_ratios(due).values())
    amounts = holdings.amounts
    if holdings.measure is Measure.INDEX_SHARES and ratios:
        remarks.warn(
            f"the opening shares of {some_of(ratios)} are divided by the split of {holdings.date}, "
            "which the index applies itself. If it keeps its shares in a split, as a "
            "price-weighted index does, import that day's closing file instead."
        )
        amounts = {name: shares / ratios.get(name, 1) for name, shares in amounts.items()}
    elif holdings.measure is Measure.INDEX_SHARES:
        remarks.note(
            "opening shares already reflect the splits of their day. corporate_actions has none; "
            "if you add one, import the file again with --replace, or it counts twice."
        )
    return replace(holdings, date=day_before, amounts=amounts, moment=Moment.CLOSE)


def _trading_day_before(
    holdings: DatedHoldings, destination: Destination, remarks: Remarks
) -> dt.date:
    """Find the last day before an open on which a member has a close, or else the weekday."""
    priced_days = destination.price_days(holdings.amounts)
    earlier = [
        day for day in priced_days if holdings.date - _LONGEST_CLOSURE <= day < holdings.date
    ]
    weekday: dt.date = np.busday_offset(holdings.date, -1, roll="forward").astype(dt.date)
    # A gap is a holiday only if the prices go on after it.
    if earlier and max(priced_days) >= weekday:
        return max(earlier)
    remarks.warn(
        f"the holdings that open on {holdings.date} are dated {weekday}, the weekday before. If "
        "that was a holiday, correct their date in the constituents table."
    )
    return weekday


def _add_holdings(
    plan: ImportPlan, all_holdings: list[DatedHoldings], destination: Destination
) -> None:
    """Plan each day's holdings as a whole, since two files' members must never be mixed."""
    index_id = all_holdings[0].index_id
    stored: dict[dt.date, list[Row]] = defaultdict(list)
    for row in destination.rows("constituents"):
        if row["index_id"] == index_id:
            stored[row["date"]].append(row)
    name = f"constituents/{plain_file_name(index_id)}"
    file = destination.plan("constituents", name, [])
    days = [holdings.date for holdings in all_holdings]
    if len(set(days)) < len(days):
        raise PipelineError("has two sets of holdings that take effect after the same close.")
    kept_days = []
    for holdings in all_holdings:
        old_rows = stored[holdings.date]
        difference = _first_difference(old_rows, holdings) if old_rows else None
        if old_rows and not difference:
            file.unchanged += len(old_rows)
        elif old_rows and destination.on_conflict is OnConflict.STOP:
            raise Refusal(
                f"differs from the folder's holdings of {index_id} for {holdings.date}: "
                f"{difference}. Pass --replace to take the file's, or --keep to keep the folder's.",
                KEEP_OR_REPLACE,
            )
        elif old_rows and destination.on_conflict is OnConflict.KEEP:
            kept_days.append(holdings.date)
        else:
            destination.plan_removal(file, old_rows)
            common = {"date": holdings.date, "index_id": index_id}
            file.rows += [
                common | {"security_id": security_id, holdings.measure.value: amount}
                for security_id, amount in holdings.amounts.items()
            ]
            file.added += 0 if old_rows else len(holdings.amounts)
    if kept_days:
        plan.remarks.warn(
            f"the file's holdings for {some_of(kept_days)} are not imported: the folder has "
            "others, which are kept. Pass --replace to take the file's.",
            stays=False,
        )
    plan.days, plan.index_id = days, index_id
    plan.files.append(file)
    plan.summary = _summary(all_holdings)


def _first_difference(old_rows: list[Row], holdings: DatedHoldings) -> str | None:
    old = {row["security_id"]: row.get(holdings.measure) for row in old_rows}
    for security_id in sorted(old.keys() | holdings.amounts.keys()):
        was = old.get(security_id) or 0.0
        becomes = holdings.amounts.get(security_id, 0.0)
        if not math.isclose(was, becomes, rel_tol=1e-12):
            return f"{security_id} has {holdings.measure} {was:.10g}, and would get {becomes:.10g}"
    return None
