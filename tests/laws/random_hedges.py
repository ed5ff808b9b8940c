"""Adds a currency-hedged index to a random market."""

from tests.laws.market import INDEX


def add_hedge(market, rng):
    """One market in five gets one, and forwards that are missing on some days."""
    if rng.random() > 0.2:
        return market
    first_day = market.tables["fx"][0]["date"]
    gaps = {row["date"] for row in market.tables["fx"] if rng.random() < 0.03} - {first_day}
    for row in market.tables["fx"]:
        # A pegged currency must miss the same days, so a gap is one of all currencies.
        if row["date"] not in gaps:
            row["forward_1m"] = row["usd_per_unit"] * (1 + rng.uniform(-0.002, 0.002))
    rules = {
        "name": "Hedged",
        "currency": rng.choice(["USD", "EUR", "GBP"]),
        "calendar": market.rules["calendar"],
        "variants": {"gross": {"base_value": 100}},
        "of": {f"{INDEX}.gross": rng.choice([1, 1, 2])},
        "reviews": {
            "months": "monthly",
            "effective": {"day": rng.choice(["last session", "2nd session"])},
        },
        "hedge": {"ratio": rng.choice([1, 0.5]), "lag": rng.choice([0, 1, 3])},
    }
    if "derived" in market.rulebooks:  # only then are there series
        rules |= {"of": {f"{INDEX}.gross": 0.6, "outside": 0.4}, "of_currency": "EUR"}
    market.rulebooks["hedged"] = rules | rng.choice([{}, {"fee": {"rate": 0.01}}])
    return market
