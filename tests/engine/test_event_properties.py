"""What must hold for any mix of actions, decisions and changes of membership.

Each seed tells a story on a tiny market: two monthly reviews, and random events on any day around
them, several to a day and to a security. No expected value comes from the engine.
"""

import datetime as dt
import json
import random
from dataclasses import dataclass

import pytest

from index_pipeline.engine.passes import calculate_next_days
from index_pipeline.engine.review.outcome import kept_review_from
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.engine.state import state_from_json, state_to_json
from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.rulebooks.loader import load
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import market_of
from tests.support.tiny_market import Market, sessions

SEEDS = [3, 4, 5, 6, 14, 100]
FIRST_PRICE, FIRST_LEVEL, LAST = "2024-01-04", "2024-01-19", "2024-02-21"
DAYS = sessions("weekdays", FIRST_PRICE, LAST)
# February's selection, fixing and effective days, and the days after them and after January's.
REVIEW_DAYS = ["2024-01-22", *(f"2024-02-{day:02}" for day in (2, 5, 9, 12, 16, 19))]
EURO = 1.25

REVIEWS = """
inputs: {member: flag, bust: flag}
reviews:
  months: monthly
  selection: {day: first friday}
  fixing: {day: %s}
  effective: {day: third friday}
"""
MEMBERSHIP_RULES = [
    "screens: {listed: {require: member}}\nbetween_reviews: {remove_flagged: [bust]}",
    "screens: {listed: {require: member}}\nbetween_reviews: {follow: member}",
    "screens: {listed: {require: member}}\nbetween_reviews: {follow: member, entry: leavers_value}",
    "screens: {listed: {require: member}}\n"
    "between_reviews: {follow: member, resize_on: {shares_outstanding: 5%}}",
    "picks: {top: {by: market_cap, count: 8, reserve: true}}\nbetween_reviews: {refill: {to: 8}}",
    "picks: {top: {by: market_cap, count: 8, reserve: true}}\n"
    "between_reviews: {refill: {to: 8}, entry: leavers_value}",
]


@dataclass
class Listing:
    """A security as the story has left it. Splits and currencies change only how it is quoted."""

    value: float  # in dollars, of one share as it was before any split
    count: float  # of those shares
    fx: float
    is_flagged: bool = False
    split_factor: float = 1.0

    def quoted(self, dollars):
        return dollars / self.split_factor / self.fx


class Story:
    """Writes one seed's events into a market.

    With `moves`, prices also drift. With `disguised`, the same story has splits and euro listings.
    """

    def __init__(self, folder, seed, moves, disguised):
        self.market = Market(folder, FIRST_PRICE, LAST)
        self.random = random.Random(seed)
        self.disguise = random.Random(f"disguise {seed}")
        self.moves, self.disguised = moves, disguised
        self.live = {}
        self.leavers = []
        self.names = (f"{self.random.choice('ABCDEFGH')}{number}" for number in range(100))

    def tell(self):
        self.choose_rules()
        self.market.fx("EUR", EURO)
        self.market.withhold("US", 0)
        for number in range(14):
            self.list_security(self.random.uniform(50, 150), FIRST_PRICE, is_flagged=number < 9)
        for day in DAYS:
            self.tell_day(day)
        return self.market

    def choose_rules(self):
        choose = self.random.choice
        self.market.rules(
            REVIEWS % choose(["second friday", "second friday", "third friday"])
            + choose(MEMBERSHIP_RULES)
            + f"""
weighting: {{by: {choose(["equal", "market_cap"])}}}
actions:
  dividend: {choose(["across_index", "into_payer"])}
  special_dividend: {choose(["keep_weight", "keep_shares"])}
  rights: {choose(["keep_weight", "take_up"])}
  spin_off: {choose(["keep_weight", "add_child", "add_unpriced_child"])}
  child_sessions: {choose([2, "null"])}
  merger: {choose(["target_leaves", "to_acquirer", "to_member_acquirer"])}
"""
        )

    def list_security(self, value, day, is_flagged=False):
        name = next(self.names)
        in_euros = self.disguised and self.disguise.random() < 0.4
        listing = Listing(value, self.random.uniform(1e6, 9e6), EURO if in_euros else 1, is_flagged)
        self.market.stock(
            name,
            listing.quoted(value),
            shares=listing.count,
            exchange="",
            currency="EUR" if in_euros else "USD",
            listing_date=day,
            member=is_flagged,
            bust=False,
        )
        self.live[name] = listing
        return name

    def tell_day(self, day):
        seasoned = list(self.live)
        if day > FIRST_LEVEL:
            count = self.random.choice([1, 2, 3] if day in REVIEW_DAYS else [0, 0, 1, 2])
            self.tell_events(day, count)
        for name, listing in self.live.items():
            drift = self.random.uniform(0.97, 1.03)
            if self.moves:
                listing.value *= drift
            may_split = self.disguised and name in seasoned and day > FIRST_PRICE
            if may_split and self.disguise.random() < 0.08:
                ratio = self.disguise.choice([2, 0.5])
                self.market.action(name, day, "split", ratio=ratio)
                listing.split_factor *= ratio
                self.report(name, day)
            self.market.price(name, day, listing.quoted(listing.value))

    def report(self, name, day):
        listing, rows = self.live[name], self.market.tables["fundamentals"]
        rows[:] = [row for row in rows if (row["security_id"], row["date"]) != (name, day)]
        self.market.report(name, day, listing.count * listing.split_factor)

    def tell_events(self, day, count):
        # In the order in which they apply, so that each sees the price that the last one left.
        kinds = [self.replace, self.replace_leaver, self.remove, self.add, self.swap_flags]
        kinds += [self.go_bust, self.exit, self.merge, self.pay_dividend, self.pay_special_dividend]
        kinds += [self.spin_off, self.offer_rights, self.issue_shares]
        seasoned = list(self.live)
        name = self.random.choice(seasoned)
        for position in sorted(self.random.sample(range(len(kinds)), count)):
            seasoned = [each for each in seasoned if each in self.live]
            if name not in seasoned or self.random.random() < 0.5:
                name = self.random.choice(seasoned)
            other = self.random.choice([each for each in seasoned if each != name])
            kinds[position](name, other, day)

    def replace(self, name, other, day):
        self.market.decide(name, day, "replace", other)

    def replace_leaver(self, _name, other, day):
        if self.leavers:
            self.market.decide(self.leavers.pop(), day, "replace", other)

    def remove(self, name, _other, day):
        if not self.has_row("decisions", name, day):
            self.market.decide(name, day, "remove")

    def add(self, name, _other, day):
        if not self.has_row("decisions", name, day):
            self.market.decide(name, day, "add")
            self.market.tables["decisions"][-1]["weight"] = 0.1

    def has_row(self, table, name, day):
        rows = self.market.tables[table]
        return any((row["security_id"], row["date"]) == (name, day) for row in rows)

    def swap_flags(self, name, other, day):
        for each in name, other:
            self.live[each].is_flagged = not self.live[each].is_flagged
            self.market.classify(each, day, member=self.live[each].is_flagged)

    def go_bust(self, name, _other, day):
        if not self.has_row("classifications", name, day):
            self.market.classify(name, day, bust=True)

    def leave(self, name, day):
        self.market.halt(name, day)
        self.leavers.append(name)
        return self.live.pop(name)

    def exit(self, name, _other, day):
        listing = self.leave(name, day)
        amount = self.random.choice([None, listing.quoted(listing.value)])
        self.market.action(name, day, "acquisition", amount=amount)

    def merge(self, name, other, day):
        target = self.leave(name, day)
        cash = self.random.choice([0, 0.3 * target.value])
        if self.random.random() < 0.3:
            other = self.list_security(40, day)
        acquirer = self.live[other]
        ratio = (target.value - cash) / acquirer.value * acquirer.split_factor / target.split_factor
        amount = target.quoted(cash) or None
        self.market.action(name, day, "merger", ratio=ratio, amount=amount, other=other)

    def pay_dividend(self, name, _other, day, kind="dividend"):
        listing = self.live[name]
        self.market.action(name, day, kind, amount=listing.quoted(0.05 * listing.value))
        listing.value *= 0.95

    def pay_special_dividend(self, name, other, day):
        self.pay_dividend(name, other, day, "special_dividend")

    def spin_off(self, name, _other, day):
        parent = self.live[name]
        for _ in range(self.random.choice([1, 1, 2])):
            child_value = 0.4 * parent.value
            child = self.list_security(child_value, day)
            amount = self.random.choice([None, child_value / parent.fx])
            ratio = 0.5 / parent.split_factor
            self.market.action(name, day, "spin_off", ratio=ratio, amount=amount, other=child)
            parent.value -= 0.5 * child_value

    def offer_rights(self, name, _other, day):
        listing = self.live[name]
        price = listing.quoted(0.5 * listing.value)
        self.market.action(name, day, "rights", ratio=0.25, amount=price)
        listing.value *= (1 + 0.25 * 0.5) / 1.25

    def issue_shares(self, name, _other, day):
        self.live[name].count *= 1.2
        self.report(name, day)


def opened(folder, seed, *, moves, disguised):
    """The rulebook and the market data of a story."""
    data = Story(folder, seed, moves, disguised).tell().write()
    rulebook = load("plain", data)
    with staged(data, Store(folder / "store"), ["weekdays"]) as (inputs, commit):
        commit()
    return rulebook, market_of(inputs.section)


def calculated(rulebook, market, end=LAST, kept=None):
    start = Start(dt.date.fromisoformat(FIRST_LEVEL), chosen=True)
    return calculate_from_start(rulebook, market, start, dt.date.fromisoformat(end), kept)


def levels_of(calculation):
    rows = calculation.ledger.tables()["levels"].to_pylist()
    return {(str(row["date"]), row["variant"]): row["level"] for row in rows}


@pytest.mark.parametrize("seed", SEEDS)
def test_total_return_is_flat_if_prices_move_only_as_the_actions_imply(tmp_path, seed):
    levels = levels_of(calculated(*opened(tmp_path, seed, moves=False, disguised=True)))
    # Nothing is withheld, so the net variant is flat too.
    returns = {key: level for key, level in levels.items() if key[1] != "price"}
    assert len(returns) == 2 * len(sessions("weekdays", FIRST_LEVEL, LAST))
    assert returns == pytest.approx(dict.fromkeys(returns, 100), rel=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_splits_and_quote_currencies_change_no_level(tmp_path, seed):
    plain = calculated(*opened(tmp_path / "plain", seed, moves=True, disguised=False))
    disguised = calculated(*opened(tmp_path / "disguised", seed, moves=True, disguised=True))
    assert levels_of(disguised) == pytest.approx(levels_of(plain), rel=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.exhaustive
def test_day_by_day_through_the_stored_state_equals_one_run(tmp_path, seed):
    rulebook, market = opened(tmp_path, seed, moves=True, disguised=True)
    daily = calculated(rulebook, market, FIRST_LEVEL)
    levels = levels_of(daily)
    for day in DAYS[DAYS.index(FIRST_LEVEL) + 1 :]:
        state = state_from_json(json.loads(json.dumps(state_to_json(daily.state))))
        daily = calculate_next_days(rulebook, market, state, dt.date.fromisoformat(day))
        levels |= levels_of(daily)
    whole = calculated(rulebook, market)
    assert levels == levels_of(whole)
    assert state_to_json(daily.state) == state_to_json(whole.state)


@pytest.mark.parametrize("seed", SEEDS)
def test_restating_with_kept_reviews_changes_nothing(tmp_path, seed):
    rulebook, market = opened(tmp_path, seed, moves=True, disguised=True)
    published = calculated(rulebook, market)
    tables = published.tables()
    kept = {}
    for review in tables["reviews"].to_pylist():
        rows = [row for row in tables["weights"].to_pylist() if row["review"] == review["review"]]
        prices = {row["security_id"]: row["price"] for row in rows}
        kept[review["review"]] = kept_review_from(review["outcome"], prices)
    restated = calculated(rulebook, market, kept=kept)
    assert levels_of(restated) == pytest.approx(levels_of(published), rel=1e-12)
