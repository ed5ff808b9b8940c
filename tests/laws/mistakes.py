"""An operator's likely mistakes: values that can be read, and are wrong.

Each function makes one in a copy of a market, and says what it did. It stays within what
docs/checks.md says is caught.
"""

import datetime as dt
import math
from collections import Counter
from contextlib import suppress
from itertools import pairwise

from index_pipeline.common.errors import RulebookError
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.laws.market import INDEX

DAY = dt.timedelta(days=1)
_PAYMENTS = ("dividend", "special_dividend", "return_of_capital")


class _DoesNotApply(Exception):
    """The market has nothing to make this mistake in."""


class _Desk:
    """A market to make a mistake in. `held` are the days and securities whose moves count."""

    def __init__(self, market, held, rng):
        self.market, self.tables, self.held, self.rng = market, market.tables, held, rng
        self.derived = [rules for rules in market.rulebooks.values() if "of" in rules]
        self.days = sorted({day for day, _ in held})

    def any_of(self, choices):
        if not (choices := list(choices)):
            raise _DoesNotApply
        return self.rng.choice(choices)

    def action(self, *types, where=lambda row: True):
        """One of a member, that has no other version and no estimate."""
        rows = self.tables["corporate_actions"]
        versions = Counter(filter(None, (row.get("event_id") for row in rows)))
        return self.any_of(
            row
            for row in rows
            if row["type"] in types and (row["ex_date"], row["security_id"]) in self.held
            if versions[row.get("event_id")] < 2 and not row.get("estimate") and where(row)
        )

    def of_member(self, table):
        rows = (row for row in self.tables[table] if "_file" not in row)
        return self.any_of(row for row in rows if (row["date"], row["security_id"]) in self.held)

    def rate(self, column="usd_per_unit"):
        rows = (row for row in self.tables["fx"] if row["currency"] in ("EUR", "GBP"))
        return self.any_of(row for row in rows if row["date"] in self.days and row.get(column))

    def is_in_pence(self, action):
        *_, listing = (
            row
            for row in self.tables["securities"]
            if row["security_id"] == action["security_id"]
            if row.get("date", dt.date.min) <= action["ex_date"]
        )
        return (action["currency"] or listing["currency"]) == "GBX"

    def again(self, table, row, **changes):
        self.tables[table].append(second := row | changes)
        return second


def _set(row, column, value):
    what = f"{column} of {row}, as {value!r}"
    row[column] = value
    return what


def cash_rate_in_percent(desk):
    """Rates of 3 to 5%, or of 0.12 to 0.2%."""
    name = desk.any_of(rules["cash"]["rate"] for rules in desk.derived if "cash" in rules)
    times = desk.any_of([100, 4])
    for row in desk.tables["series"]:
        row["value"] *= times if row["name"] == name else 1
    return f"{name}, times {times}"


def fee_in_percent(desk):
    fee = desk.any_of(rules["fee"] for rules in desk.derived if "fee" in rules)
    return _set(fee, "rate", desk.any_of([0.15, 0.5, 1, 5]))


def spike_of_an_outside_parent(desk):
    """The series may begin only with the index, so that it has no usual day yet."""
    name = desk.any_of(name for rules in desk.derived for name in rules["of"] if "." not in name)
    days, series = desk.days, desk.tables["series"]
    if "exposure" not in repr(desk.derived) and desk.rng.random() < 0.5:
        series[:] = [r for r in series if r["name"] != name or r["date"] >= days[0] - 4 * DAY]
        days = days[:1]
    row = desk.any_of(row for row in series if row["name"] == name and row["date"] in days)
    return _set(row, "value", row["value"] * desk.any_of([0.75, 1.3, 1.3, 10]))


def forward_as_points(desk):
    row = desk.rate("forward_1m")
    return _set(row, "forward_1m", abs(row["forward_1m"] - row["usd_per_unit"]) * 1e4)


def rate_upside_down(desk):
    row = desk.rate()
    return _set(row, "usd_per_unit", 1 / row["usd_per_unit"])


def rate_given_twice(desk):
    """A derived index does not compare rival files of rates, so there both are in one file."""
    file = {} if desk.derived else desk.any_of([{}, {"_file": "later"}])
    row = desk.again("fx", desk.rate(), **file)
    return _set(row, "usd_per_unit", row["usd_per_unit"] * 1.01)


def rates_never_sent(desk):
    """The francs are those of a security that is never held, and counts in the others' ranks."""
    desk.any_of(row for row in desk.tables["fx"] if row["currency"] == "CHF")
    desk.tables["fx"] = [row for row in desk.tables["fx"] if row["currency"] != "CHF"]
    return "of CHF"


def close_in_another_unit(desk):
    row = desk.of_member("prices")
    return _set(row, "close", row["close"] * desk.any_of([0.01, 0.1, 10, 100]))


def close_in_another_currency(desk):
    row = desk.of_member("prices")
    row["close"] *= 0.95
    return _set(row, "currency", "CHF")


def share_count_in_thousands(desk):
    row = desk.of_member("fundamentals")
    return _set(row, "shares_outstanding", row["shares_outstanding"] / 1000)


def dividend_in_pounds_for_pence(desk):
    row = desk.action(*_PAYMENTS, where=desk.is_in_pence)
    return _set(row, "amount", row["amount"] / 100)


def dividend_in_cents(desk):
    row = desk.action(*_PAYMENTS)
    return _set(row, "amount", row["amount"] * 100)


def event_id_used_again(desk):
    """The next month's or quarter's payment has it."""
    row = desk.action(*_PAYMENTS)
    row["event_id"] = "again"
    later = desk.again("corporate_actions", row, _file="next")
    return _set(later, "ex_date", row["ex_date"] + desk.any_of([28, 91]) * DAY)


def exit_amount_far_off(desk):
    exits = ("acquisition", "delisting", "nationalization", "suspension")
    row = desk.action(*exits, where=lambda row: row["amount"])
    too_low = [0.01, 0.1] if row["type"] == "acquisition" else []
    return _set(row, "amount", row["amount"] * desk.any_of([10, 100, *too_low]))


def split_upside_down(desk):
    row = desk.action("split")
    return _set(row, "ratio", 1 / row["ratio"])


def split_lost(desk):
    desk.tables["corporate_actions"].remove(row := desk.action("split"))
    return f"without {row}"


def action_given_twice(desk):
    """A second vendor, who has no ids, has it a day later."""
    row = desk.action("split", "bonus", "rights", *_PAYMENTS)
    second = desk.again("corporate_actions", row, _file="second", event_id=None)
    return _set(second, "ex_date", row["ex_date"] + DAY)


def withholding_in_percent(desk):
    row = desk.any_of(desk.tables["withholding"])
    return _set(row, "rate", row["rate"] * 100)


def decision_for_a_mistyped_id(desk):
    row, column = desk.any_of(desk.tables["decisions"]), desk.any_of(["index_id", "security_id"])
    return _set(row, column, row[column].swapcase())


def count_with_a_digit_too_many(desk):
    pick = desk.any_of(desk.market.rules.get("picks", {}).values())
    return _set(pick, "count", pick["count"] * 10)


def blank_in_a_members_column(desk):
    """A new row of classifications lacks a number that the rules read."""
    rules = repr(desk.market.rules | {"inputs": None})
    column = desk.any_of(column for column in ("score", "factor") if column in rules)
    day, name = desk.any_of(sorted(desk.held))
    rows = desk.tables["classifications"]
    *_, row = (row for row in rows if row["security_id"] == name and row["date"] <= day)
    if row["date"] < day:
        row = desk.again("classifications", row, date=day)
    return _set(row, column, None)


# Few markets have what these need, so they are drawn apart from the others.
_RARE = (
    cash_rate_in_percent,
    fee_in_percent,
    spike_of_an_outside_parent,
    forward_as_points,
    dividend_in_pounds_for_pence,
    event_id_used_again,
    exit_amount_far_off,
    split_upside_down,
    split_lost,
    rates_never_sent,
)
_COMMON = (
    rate_upside_down,
    rate_given_twice,
    close_in_another_unit,
    close_in_another_currency,
    share_count_in_thousands,
    dividend_in_cents,
    action_given_twice,
    withholding_in_percent,
    decision_for_a_mistyped_id,
    count_with_a_digit_too_many,
    blank_in_a_members_column,
)


def _held(trial):
    """Find who is a member at a close and at the one before, by day."""
    _, outcome = trial.sound
    store = Store(trial.folder / ("whole" if outcome is trial.whole else "sound") / "store")
    rows = StoredIndex.latest(store, INDEX).table("holdings").to_pylist()
    members = {(row["date"], row["security_id"]) for row in rows}
    before = {day: earlier for earlier, day in pairwise(outcome.days)}
    return {(day, name) for day, name in members if (before.get(day), name) in members}


def _assert_told(found, sound, what):
    """An index that reads another rests on that one's findings too."""
    faults = [error for error in found.errors if error.code in ("internal_error", "proof_failed")]
    assert not faults, f"{what}: {faults[0].code} {faults[0]}"
    known = {(finding.index_id, finding.name) for finding in sound.findings}
    told = {each.index_id for each in found.findings if (each.index_id, each.name) not in known}
    told |= {error.index_id for error in found.errors}
    if None in told or INDEX in told:  # a refused load has no index, and all others read this one
        return
    for key, level in sorted(sound.levels.items()):
        wrong = found.levels.get(key, math.nan)
        assert key[0] in told or math.isclose(wrong, level, rel_tol=1e-12), (
            f"{what}: {key} is {wrong}, not {level}, and nothing says so"
        )


def _make_one_of(mistakes, market, held, rng):
    for mistake in rng.sample(mistakes, len(mistakes)):
        desk = _Desk(market.copy(), held, rng)
        with suppress(_DoesNotApply):
            return desk.market, f"{mistake.__name__}: {mistake(desk)}"
    return None


def a_likely_mistake_is_never_silent(trial):
    """Each mistake has a run of its own, so that the finding of one cannot cover for another."""
    market, outcome = trial.sound
    if outcome.errors or not outcome.days or not (held := _held(trial)):
        return
    for name, mistakes in {"rare": _RARE, "common": _COMMON}.items():
        if made := _make_one_of(mistakes, market, held, trial.rng(f"{name} mistake")):
            mistaken, what = made
            with suppress(RulebookError):  # that is a stop too
                _assert_told(mistaken.run(trial.folder / "mistaken"), outcome, what)
