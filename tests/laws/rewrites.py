"""Other ways to write down the same market. None of them may change a level."""

from tests.laws.random_currencies import requote_some
from tests.laws.random_markets import DAY

_ID_COLUMNS = ("security_id", "other_security_id")


def renamed(market, rng):
    ids = list(dict.fromkeys(row["security_id"] for row in market.tables["securities"]))
    names = dict(
        zip(ids, rng.sample([f"N{number:02}" for number in range(len(ids))], len(ids)), strict=True)
    )
    for rows in market.tables.values():
        for row in rows:
            row.update({column: names[row[column]] for column in _ID_COLUMNS if row.get(column)})
    return market


def requoted(market, rng):
    """Some securities are quoted in another currency, always or from some day on."""
    if "price_decimals" in market.rules["prices"]:
        return None  # other units are rounded elsewhere
    requote_some(market, rng, 6, from_the_start=0.4)
    return market


def with_splits(market, rng):
    """Some securities split two for one, where they can on a day that has other events."""
    text = repr(market.rules)
    if "price_decimals" in text or "adjusted" in text or "'split': 'keep_shares'" in text:
        return None  # by these rules, a split does change the index
    tables = market.tables
    busy = [(row["ex_date"], row["security_id"]) for row in tables["corporate_actions"]]
    busy += [
        (row["date"], row["security_id"]) for row in tables["classifications"] + tables["decisions"]
    ]
    for day, name in {
        name: (day, name) for day, name in rng.sample(busy, min(8, len(busy)))
    }.values():
        has_traded = any(r["security_id"] == name and r["date"] < day for r in tables["prices"])
        own = [row for row in tables["corporate_actions"] if row["security_id"] == name]
        if (
            has_traded
            and all(row["security_id"] != name for row in tables["overrides"])
            and day in market.days
            and not any((r["ex_date"], r["type"]) == (day, "split") for r in own)
        ):
            _split(tables, name, day)
    return market


def _split(tables, name, day):
    for table, column, factor in (
        ("prices", "close", 0.5),
        ("prices", "volume", 2),
        ("fundamentals", "shares_outstanding", 2),
        ("fundamentals", "dps", 0.5),
        ("constituents", "index_shares", 2),
    ):
        for row in tables[table]:
            if row["security_id"] == name and row["date"] >= day and row.get(column):
                row[column] *= factor
    for row in tables["corporate_actions"]:
        is_spin_off = row["type"] == "spin_off"
        # On the day itself terms are per old share, but a child is counted as it closes.
        if row["security_id"] == name and row["ex_date"] > day:
            if row["other_security_id"]:
                row["ratio"] /= 2
            for column in () if is_spin_off else filter(row.get, ("amount", "estimate")):
                row[column] /= 2
        if row["other_security_id"] == name and row["ex_date"] + DAY * is_spin_off > day:
            row["ratio"] *= 2
            if row["amount"] and is_spin_off:
                row["amount"] /= 2
    terms = {"ratio": 2, "amount": None, "other_security_id": None, "currency": None}
    tables["corporate_actions"].append(
        {"ex_date": day, "security_id": name, "type": "split"} | terms
    )


def shuffled(market, rng):
    for rows in market.tables.values():
        rng.shuffle(rows)
    return market


def with_unrelated(market, rng):
    """Two funds, which no rulebook admits, have a row in every table on every day."""
    tables = market.tables
    for name in ("A fund", "Z fund"):
        master = {"security_id": name, "issuer_id": name, "security_type": "etf", "currency": "USD"}
        tables["securities"].append(tables["securities"][0] | master | {"exchange": "XNYS"})
        sessions = {row["date"] for row in tables["prices"]}
        for day in sorted(sessions):
            row = {"date": day, "security_id": name}
            tables["prices"].append(row | {"close": rng.uniform(49, 51), "volume": 1e5})
            tables["fundamentals"].append(
                row | {"shares_outstanding": rng.uniform(1, 1.2) * 1e7, "free_float": 1}
            )
            tables["classifications"].append(
                tables["classifications"][0] | row | {"in_list": False}
            )
        terms = {"ratio": None, "amount": 0.2, "other_security_id": None, "currency": None}
        for day in rng.sample(market.days, min(5, len(market.days))):
            tables["corporate_actions"].append(
                {"ex_date": day, "security_id": name, "type": "dividend"} | terms
            )
    return market


REWRITES = (renamed, requoted, with_splits, shuffled, with_unrelated)
