"""A fund that knows only what was delivered to it keeps to the index."""

import random

import pytest
from pytest import approx

from tests.support.commands import command, csv_rows
from tests.support.tiny_market import sessions

EVENINGS = sessions("XNYS", "2024-01-22", "2024-02-16")


class Fund:
    """It trades at each close what the evening before announced, and nothing else."""

    def __init__(self, folder):
        self.folder, self.causes = folder, set()

    def read(self, day, name):
        newest = max((self.folder / "plain" / day).iterdir(), key=lambda path: int(path.name[1:]))
        rows = csv_rows((newest / f"{name}.csv").read_text())
        return [row for row in rows if row.get("variant", "price") == "price"]

    def level(self, day):
        return float(self.read(day, "levels")[0]["level"])

    def value(self, shares, day):
        rows = self.read(day, "pro_forma") + self.read(day, "closing_constituents")
        closes = {row["security_id"]: float(row["price"]) for row in rows}
        return sum(count * closes[name] for name, count in shares.items())

    def buy(self, money, day):
        """Spend some money at a close, on the index's shares in their proportions."""
        scale = money / self.value(self.index_shares, day)
        self.shares = {name: count * scale for name, count in self.index_shares.items()}

    def launch(self, day):
        rows = self.read(day, "closing_constituents")
        self.index_shares = {row["security_id"]: float(row["index_shares"]) for row in rows}
        self.buy(self.level(day), day)

    def close(self, day, evening_before):
        rows = self.read(evening_before, "coming_changes")
        for row in rows:
            if row["trade_date"] == day and row["status"] != "withdrawn":
                assert row["certainty"] == "fixed"
                self.causes.add((row["cause"], row["change"]))
                self.index_shares[row["security_id"]] = float(row["index_shares_after"])
        self.index_shares = {name: count for name, count in self.index_shares.items() if count}
        due = [row for row in rows if row["trade_date"] == day]
        if any(row["needs_trade"] == "true" for row in due):
            self.buy(self.value(self.shares, day), day)

    def open(self, day, evening_before):
        """The custodian books what holders are given."""
        for action in self.read(evening_before, "corporate_actions"):
            if action["ex_date"] == day and action["security_id"] in self.shares:
                given = self.shares[action["security_id"]] * float(action["ratio"])
                self.shares[action["other_security_id"] or action["security_id"]] = given


@pytest.mark.exhaustive
def test_a_fund_ends_twenty_evenings_on_the_level_of_the_index(desk):
    market, rng = desk.market.span("2023-12-28", EVENINGS[-1]), random.Random(1)
    prices = {"A": 100, "B": 50, "C": 20, "D": 80, "KID": 30}
    for name, price in prices.items():
        listed = "2024-01-30" if name == "KID" else "2000-01-03"
        market.stock(name, price, saas=int(name in "ABD"), listing_date=listed)
    for day in EVENINGS:
        prices["A"] -= 0.5 * prices["KID"] if day == "2024-01-30" else 0
        prices["C"] /= 2 if day == "2024-02-08" else 1
        for name in prices:
            prices[name] = round(prices[name] * rng.uniform(0.98, 1.02), 2)
            market.price(name, day, prices[name])
    market.classify("B", "2024-01-25", saas=0)
    market.classify("C", "2024-01-25", saas=1)
    market.rules(
        "calendar: XNYS\nscreens: {cloud: {require: saas}}\n"
        "actions: {spin_off: add_child, child_sessions: 2}\n"
        "reviews: {months: monthly, selection: {day: first session},"
        " fixing: {from: effective, sessions_before: 3}, effective: {day: second friday}}"
    )
    desk.settings(recipients={"fund": {"to": "../fund"}}, approvers="allowed_signers")
    key, fund, values = desk.key("checker"), Fund(desk.folder / "fund"), {}
    typo_day = "2024-02-12"
    right_close = market._quotes["D"][typo_day]["close"]
    market.price("D", typo_day, right_close + 1)

    for before, day in zip([None, *EVENINGS], EVENINGS, strict=False):
        market.last = day  # the data folder has no later price
        if day == "2024-01-24":
            market.action("A", "2024-01-30", "spin_off", ratio=0.5, other="KID")
        if day == "2024-02-05":
            market.action("C", "2024-02-08", "split", ratio=2)  # between fixing and rebalance
        if day == "2024-02-14":
            published = fund.level(typo_day)
            market.price("D", typo_day, right_close)
            market.write()
            command("restate", *desk.places, "--reason", "a typo")
        market.run()
        desk.approve(key)
        desk.deliver()
        if before:
            fund.open(day, before)
            values[day] = dict(fund.shares)
            fund.close(day, before)
        else:
            fund.launch(day)

    assert len(EVENINGS) == 20
    assert fund.causes >= {
        ("spin_off", "addition"),
        ("spin_off", "deletion"),
        ("review", "addition"),
        ("review", "deletion"),
    }
    assert fund.level(typo_day) < published
    assert list((fund.folder / "plain" / "notices").glob("restatement_*"))
    for day, shares in values.items():
        assert fund.value(shares, day) == approx(fund.level(day), rel=1e-12)
    assert fund.level(EVENINGS[-1]) == market.run().level(EVENINGS[-1])
    command("verify", "--store", market.store)
