"""Quotes securities in another currency that is pegged to their own, so that no value changes."""

import datetime as dt
import random

# Each currency, and one that is pegged to it at so many units for one.
_PEGS = {"USD": ("HKD", 8), "EUR": ("DKK", 8), "GBX": ("GBP", 0.01)}
# By table, the column that dates a row and those that are in the quote currency.
_QUOTED = {
    "prices": ("date", ["close"]),
    "overrides": ("date", ["close"]),
    "fundamentals": ("date", ["dps", "sales"]),
    "corporate_actions": ("ex_date", ["amount", "estimate"]),
}


def add_changes_of_currency(market, seed):
    """In one market of four, some securities change their quote currency on the way."""
    rng = random.Random(f"{seed} currencies")
    if rng.random() < 0.25:
        requote_some(market, rng, 3, from_the_start=0)
    return market


def requote_some(market, rng, count, from_the_start):
    """Requote each `from_the_start` with that chance, and else mostly on a day of its own news."""
    tables = market.tables
    if not tables["fx"]:
        return
    _add_pegged_rates(tables)
    changed = {row["security_id"] for row in tables["securities"] if row.get("date")}
    free = [row for row in tables["securities"] if row["security_id"] not in changed]
    for row in rng.sample([row for row in free if row["currency"] in _PEGS], count):
        name = row["security_id"]
        days = [a["ex_date"] for a in tables["corporate_actions"] if a["security_id"] == name]
        days += rng.sample(market.days[1:], 2)
        days = [day for day in days if not _is_within_an_override(tables, name, day)]
        is_dated = days and rng.random() >= from_the_start
        _requote(tables, row, rng.choice(days) if is_dated else None)


def _is_within_an_override(tables, name, day):
    """An override has one close, and so one currency."""
    return any(
        row["security_id"] == name and row["date"] < day <= (row["until"] or row["date"])
        for row in tables["overrides"]
    )


def _requote(tables, security, since):
    currency, units = _PEGS[security["currency"]]
    if since:
        tables["securities"].append(security | {"date": since, "currency": currency})
    else:
        security["currency"] = currency
    for table, (dated_by, columns) in _QUOTED.items():
        for row in tables[table]:
            is_own = row["security_id"] == security["security_id"] and not row.get("currency")
            if is_own and row[dated_by] >= (since or dt.date.min):
                row.update({name: row[name] * units for name in columns if row.get(name)})


def _add_pegged_rates(tables):
    if any(row["currency"] == "DKK" for row in tables["fx"]):
        return
    for row in [row for row in tables["fx"] if row["currency"] == "EUR"]:
        rates = [column for column in ("usd_per_unit", "forward_1m") if row.get(column)]
        tables["fx"].append(row | {"currency": "DKK"} | {rate: row[rate] / 8 for rate in rates})
        tables["fx"].append(row | {"currency": "HKD"} | dict.fromkeys(rates, 1 / 8))
