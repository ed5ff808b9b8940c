"""Takes a vendor's adjustments out of a history, each once, and says what remains in it."""

import bisect
import datetime as dt
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from index_pipeline.reference.action_types import SPLITS
from index_pipeline.vendors.data_folder.writer import Row
from index_pipeline.vendors.files.price_history import AS_TRADED, FULLY_ADJUSTED, UNKNOWN, History
from index_pipeline.vendors.unadjust import Quote, undo_dividends, undo_splits

Events = dict[dt.date, float]

_SAME_EVENT = dt.timedelta(days=4)  # vendors disagree on ex-dates by a day or a weekend
_VISIBLE = math.log(1.4)  # a smaller split cannot be told from a day's move


@dataclass
class Traded:
    quotes: list[Quote] = field(default_factory=list)
    splits: Events = field(default_factory=dict)  # to be recorded
    dividends: Events = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def as_traded(history: History, stated: Mapping[dt.date, float], recorded: list[Row]) -> Traded:
    """`stated` are splits that the user gives; `recorded` the folder's actions of the security."""
    quotes, traded = history.quotes, Traded()
    first, last = (quotes[0].date, quotes[-1].date) if quotes else (dt.date.min, dt.date.max)
    given = {**(history.splits or {}), **stated}
    own = _recorded_splits(recorded)
    # Whether the vendor knew of a split after the file's last day depends on the day of download.
    known = {day: ratio for day, ratio in own.items() if first < day <= last}
    splits = given | {day: ratio for day, ratio in known.items() if not _near(day, given)}
    inside = {} if history.basis == AS_TRADED else _not_in_closes(quotes, splits, traded)

    dividends = dict(history.dividends or {})
    if history.basis == FULLY_ADJUSTED and quotes:
        if history.dividends is None:
            dividends = _recorded_dividends(recorded, inside, first, last)
        quotes = undo_dividends(quotes, dividends)
    traded.quotes = undo_splits(quotes, inside)
    payments = [Quote(day, None, dividend=cash) for day, cash in (history.dividends or {}).items()]
    specials = [
        row["ex_date"] for row in recorded if row["type"] in ("special_dividend", "spin_off")
    ]
    paid = [row["ex_date"] for row in recorded if row["type"] == "dividend"]
    for payment in undo_splits(payments, inside):
        if payment.date in specials or (payment.date not in paid and _near(payment.date, paid)):
            traded.notes.append(f"the dividend of {payment.date} is in the folder already.")
        elif payment.dividend:
            traded.dividends[payment.date] = payment.dividend
    _choose_splits(given, recorded, traded)

    if inside and quotes:
        listed = ", ".join(f"{ratio:g} on {day}" for day, ratio in sorted(inside.items()))
        traded.notes.append(f"the adjustment for splits is undone: {listed}.")
    if quotes:
        traded.notes += _consequences(history, bool(splits), len(dividends))
        traded.notes += _doubts(
            history, traded, splits, [d for d in own if d > last and d not in stated]
        )
    elif traded.splits or traded.dividends:
        traded.notes.append(
            "the file has actions and no closes. If the folder's closes are adjusted for them, "
            "import the price file again with --replace, which undoes that."
        )
        if traded.dividends and history.splits is None and not splits:
            traded.notes.append(
                "vendors adjust dividends for later splits, and none is known. If there was one, "
                "import again with its file, or with --split DATE:RATIO, and --replace."
            )
    # Their rows do not tell whether they came from a vendor or were typed in as paid.
    last_new = max((day for day in traded.splits if not _near(day, own)), default=dt.date.min)
    if earlier := [day for day in paid if day < last_new and day not in traded.dividends]:
        traded.notes.append(
            f"the folder has {len(earlier)} dividend(s) from before the split of {last_new}, which "
            "are left as they are. If a vendor adjusted them for it, as Yahoo does, import their "
            "file again with --replace, or they are off by its ratio."
        )
    return traded


def _recorded_splits(recorded: list[Row]) -> Events:
    splits: Events = {}
    for row in recorded:
        if row["type"] in SPLITS:
            ratio = row["ratio"] + (row["type"] == "bonus")
            splits[row["ex_date"]] = splits.get(row["ex_date"], 1.0) * ratio
    return splits


def _recorded_dividends(
    recorded: list[Row], splits: Events, first: dt.date, last: dt.date
) -> Events:
    """On the basis of the vendor's closes, which is that of the latest shares."""
    dividends: Events = {}
    for row in recorded:
        day = row["ex_date"]
        if row["type"].endswith("dividend") and first < day <= last and not row.get("currency"):
            shares = math.prod(ratio for ex_date, ratio in splits.items() if ex_date >= day)
            dividends[day] = dividends.get(day, 0.0) + row["amount"] / shares
    return dividends


def _not_in_closes(quotes: list[Quote], splits: Events, traded: Traded) -> Events:
    """The splits that the closes do not show, since the vendor has adjusted for them."""
    days, hidden = [quote.date for quote in quotes], {}
    for day, ratio in splits.items():
        after = bisect.bisect_left(days, day)
        if 0 < after < len(days) and abs(math.log(ratio)) >= _VISIBLE:
            fall = _fall(quotes[after - 1], quotes[after])
            if abs(fall - math.log(ratio)) < abs(fall):
                traded.notes.append(f"the closes already show the split of {day}, and are kept.")
                continue
        hidden[day] = ratio
    return hidden


def _choose_splits(given: Events, recorded: list[Row], traded: Traded) -> None:
    # Yahoo lists bonus issues, rights issues and spin-offs as splits.
    others = [r["ex_date"] for r in recorded if r["type"] in ("bonus", "rights", "spin_off")]
    splits = [row["ex_date"] for row in recorded if row["type"] == "split"]
    for day, ratio in given.items():
        if _near(day, others) or (day not in splits and _near(day, splits)):
            traded.notes.append(f"the split of {day} is not recorded: the folder has that action.")
            continue
        traded.splits[day] = ratio
        if 0.5 < ratio < 2 and abs(Fraction(ratio).limit_denominator(20) - ratio) > 1e-4:
            traded.notes.append(
                f"the split of {ratio:g} on {day} may be a spin-off or a rights issue. If so, "
                "correct its row, or share counts will be off by that factor."
            )


def _consequences(history: History, has_splits: bool, dividends: int) -> list[str]:
    notes = []
    if history.basis == UNKNOWN:
        notes.append(
            "the layout does not tell whether the closes are adjusted; they are taken as they "
            "are. State it with --closes."
        )
    elif history.basis != AS_TRADED and history.splits is None and not has_splits:
        notes.append(
            "the closes are adjusted for splits, and the file lists none. Returns are right, but "
            "before a split, market caps and price weights are off by its ratio. Do not just add "
            "the split to corporate_actions: import again with --split DATE:RATIO --replace."
        )
    if history.basis == FULLY_ADJUSTED and history.dividends is None:
        undone = f", of which the {dividends} in corporate_actions are undone" if dividends else ""
        notes.append(
            f"the closes are also adjusted for dividends{undone}. Dividends that stay in the "
            "closes make the price variant a total return, untaxed in the net variant, and early "
            "market caps too low. If you record them later, import again with --replace, or they "
            "count twice."
        )
    elif history.basis == FULLY_ADJUSTED and dividends:
        notes.append(
            f"the adjustment for its {dividends} dividend(s) is undone. Actions between its last "
            "day and the day of download stay in the closes, as one factor on all."
        )
    elif history.dividends is None and not history.listing.is_index:
        notes.append(
            "the file lists no dividends: until corporate_actions has them, the gross and net "
            "variants equal the price variant."
        )
    return notes


def _doubts(history: History, traded: Traded, splits: Events, later: list[dt.date]) -> list[str]:
    notes = []
    jumps = [
        after.date
        for before, after in itertools.pairwise(traded.quotes)
        if abs(abs(_fall(before, after)) - math.log(100)) < _VISIBLE and after.date not in splits
    ]
    if jumps:
        notes.append(
            f"the close jumps a hundredfold on {', '.join(map(str, jumps[:5]))}: pounds and pence "
            "seem mixed. Correct these closes; until then, an index that holds it stops."
        )
    if later and history.basis != AS_TRADED:
        notes.append(
            f"corporate_actions has a split on {min(later)}, after the file's last day. If the "
            "file was downloaded after that, import it again with --split DATE:RATIO --replace."
        )
    return notes


def _fall(before: Quote, after: Quote) -> float:
    return math.log((before.close or 1) / (after.close or 1))


def _near(day: dt.date, days: Events | list[dt.date]) -> bool:
    return any(abs(day - other) <= _SAME_EVENT for other in days)
