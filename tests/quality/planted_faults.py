"""Plants one data fault at a time in a moving market, and sees what the pipeline makes of it.

`python -m tests.quality.planted_faults SEEDS` prints the table of docs/checks.md.

The market has 20 equal members that move 1.5% a day on their own and 1% together. The fault falls
on the first days after those published. It is judged twice: as it comes, and after an index that
lets every doubt pass has published it and the right data follow.
"""

import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import numpy as np
import pandas as pd

import index_pipeline
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.pipeline.run import load
from index_pipeline.pipeline.run_index import run_index
from index_pipeline.store.store import Store

DAYS = pd.bdate_range("2024-01-29", "2024-03-22").date
PUBLISHED, FAULT, SEEN, LAST = -8, -6, -3, -1  # places among DAYS
MEMBERS = [f"S{number:02}" for number in range(20)]
IN_EUROS = MEMBERS[-5:]
RULES = """
name: Planted
currency: USD
calendar: weekdays
variants: {gross: {base_value: 100, base_date: 2024-01-31}}
reviews: {months: [1], effective: {day: last session}}
weighting: {by: equal}
"""
LENIENT = """
checks:
  warn_only: [unrecorded_split, hundredfold_jump, split_not_in_price, action_not_in_price,
              rate_jump, repeated_closes]
  stop_unconfirmed_above_bp: null
"""
# Each action has a member of its own, in this order.
ACTIONS = ("split", "stock dividend", "dividend", "special dividend", "spin-off", "takeover")
KINDS = [
    *(f"{how} {action}" for action in ACTIONS[:-1] for how in ("lost", "doubled", "misdated")),
    "lost takeover",
    "scaled close",
    "stale file",
    "inverted rate",
]


class Outcome(StrEnum):
    STOPPED = "stopped"
    WARNED = "warned"
    WITHIN = "within 10 bp"
    MISSED = "missed"


@dataclass(frozen=True)
class Trial:
    kind: str
    size: float  # the part of the member's price that its action is worth; 1 for other faults
    as_it_comes: Outcome
    once_corrected: Outcome


@dataclass(frozen=True)
class Data:
    closes: pd.DataFrame  # days × securities
    volumes: pd.DataFrame
    euro: pd.Series
    actions: list[dict]

    def write(self, folder, last):
        def long(wide):
            return wide.iloc[: len(DAYS) + last + 1].rename_axis("date").stack().dropna()

        prices = pd.DataFrame({"close": long(self.closes), "volume": long(self.volumes)})
        prices = prices.dropna().rename_axis(["date", "security_id"]).reset_index()
        prices.to_parquet(folder / "prices.parquet")
        rates = pd.DataFrame({"date": DAYS, "currency": "EUR", "usd_per_unit": self.euro.array})
        rates.iloc[: len(DAYS) + last + 1].to_parquet(folder / "fx.parquet")
        pd.DataFrame(self.actions).to_parquet(folder / "corporate_actions.parquet")


def true_market(rng):
    """Draw a market, and the part of its member's price that each action is worth."""
    names = [*MEMBERS, "CHILD"]
    steps = rng.normal(0, 0.015, (len(DAYS), len(names))) + rng.normal(0, 0.01, (len(DAYS), 1))
    closes = pd.DataFrame(rng.uniform(20, 200, len(names)) * np.exp(steps.cumsum(0)), DAYS, names)
    traded = rng.lognormal(17, 0.35, closes.shape)
    before = dict(zip(ACTIONS, closes.iloc[FAULT - 1], strict=False))
    split, bonus = rng.choice([1.5, 2, 3, 4, 10, 0.1, 0.25]), rng.choice([0.05, 0.1, 0.2, 0.25])
    sizes = {
        "split": 1 - 1 / split,
        "stock dividend": 1 - 1 / (1 + bonus),
        "dividend": rng.uniform(0.003, 0.02),
        "special dividend": rng.uniform(0.05, 0.3),
        "spin-off": rng.uniform(0.1, 0.4),
        "takeover": 1.0,
    }
    for member, action in zip(MEMBERS, ACTIONS, strict=False):
        closes.loc[DAYS[FAULT] :, member] *= 1 - sizes[action] or np.nan
    ratio = rng.choice([1, 0.5, 0.25])
    closes["CHILD"] *= (
        sizes["spin-off"] * before["spin-off"] / ratio / closes["CHILD"].iloc[FAULT - 1]
    )
    closes.loc[: DAYS[FAULT - 1], "CHILD"] = np.nan
    terms = [
        {"type": "split", "ratio": split},
        {"type": "bonus", "ratio": bonus},
        {"type": "dividend", "amount": sizes["dividend"] * before["dividend"]},
        {
            "type": "special_dividend",
            "amount": sizes["special dividend"] * before["special dividend"],
        },
        {"type": "spin_off", "ratio": ratio, "other_security_id": "CHILD"}
        | {"amount": sizes["spin-off"] * before["spin-off"] / ratio},
        {"type": "acquisition", "amount": before["takeover"] * 1.05},
    ]
    actions = [
        {"ex_date": DAYS[FAULT], "security_id": member} | own
        for member, own in zip(MEMBERS, terms, strict=False)
    ]
    euro = pd.Series(rng.uniform(1.05, 1.4) * np.exp(rng.normal(0, 0.004, len(DAYS)).cumsum()))
    return Data(closes.round(4), (traded / closes).round(), euro, actions), sizes


def with_fault(data, kind, rng):
    how, _, what = kind.partition(" ")
    if what in ACTIONS:
        actions = list(data.actions)
        action = actions.pop(ACTIONS.index(what))
        moved = action | {"ex_date": DAYS[FAULT + rng.choice([-1, 1, 2])]}
        actions += {"lost": [], "doubled": [action, moved], "misdated": [moved]}[how]
        return replace(data, actions=actions)
    closes, euro = data.closes.copy(), data.euro.copy()
    if kind == "scaled close":
        closes.loc[DAYS[FAULT], rng.choice(MEMBERS[6:])] *= rng.choice([0.01, 0.1, 10, 100])
    elif kind == "stale file":
        closes.iloc[FAULT + 2] = closes.iloc[FAULT + 1]
    else:
        euro.iloc[FAULT] = 1 / euro.iloc[FAULT]
    return replace(data, closes=closes, euro=euro)


def run(folder, store, *indices):
    """Do what `run` does, but for refreshing the warehouse, and give each index's findings."""
    store = Store(store)
    wanted = requested_indices(folder, store.head(), indices)
    inputs, _ = load(folder, store, wanted)
    return {each.id: run_index(store, inputs, each, None, None).findings for each in wanted}


def levels(store, index):
    return index_pipeline.levels(store, index).set_index("date")["level"]


def judge(findings, published, truth):
    """`findings` are those that the right data do not give."""
    if any(finding.severity == "error" for finding in findings):
        return Outcome.STOPPED
    if findings:
        return Outcome.WARNED
    widest = (published / truth[published.index] - 1).abs().max()
    return Outcome.WITHIN if widest <= 10e-4 else Outcome.MISSED


def trials(seed, root, kinds=KINDS):
    rng = np.random.default_rng(seed)
    data, sizes = true_market(rng)
    folder = root / "data"
    (folder / "rulebooks").mkdir(parents=True)
    (folder / "rulebooks" / "usual.yaml").write_text(RULES)
    (folder / "rulebooks" / "lenient.yaml").write_text(RULES + LENIENT)
    currencies = ["EUR" if name in IN_EUROS else "USD" for name in data.closes]
    securities = pd.DataFrame({"security_id": list(data.closes), "currency": currencies})
    securities.to_parquet(folder / "securities.parquet")

    data.write(folder, PUBLISHED)
    run(folder, root / "published", "usual", "lenient")
    data.write(folder, LAST)
    on_right_data = run(folder, root / "true", "usual")["usual"]
    assert not [finding for finding in on_right_data if finding.severity == "error"]
    truth, usual_names = levels(root / "true", "usual"), {f.name for f in on_right_data}

    def news(findings):
        return [finding for finding in findings if finding.name not in usual_names]

    for kind in kinds:
        store = shutil.copytree(root / "published", root / kind)
        with_fault(data, kind, rng).write(folder, SEEN)
        found = run(folder, store, "usual", "lenient")
        as_it_comes = judge(news(found["usual"]), levels(store, "usual"), truth)
        assert levels(store, "lenient").index[-1].date() == DAYS[SEEN], found["lenient"]
        data.write(folder, LAST)
        found = run(folder, store, "lenient")
        new_days = levels(store, "lenient").iloc[SEEN + 1 :]
        once_corrected = judge(news(found["lenient"]), new_days, truth)
        size = abs(sizes.get(kind.partition(" ")[2], 1.0))
        yield Trial(kind, size, as_it_comes, once_corrected)


def print_table(seed_count):
    counts = defaultdict(Counter)
    for seed in range(seed_count):
        with tempfile.TemporaryDirectory() as root:
            for trial in trials(seed, Path(root)):
                counts[trial.kind][trial.as_it_comes] += 1
                counts[trial.kind]["late"] += trial.once_corrected is Outcome.MISSED
                if trial.as_it_comes is Outcome.MISSED:
                    print(f"missed: seed {seed}, {trial.kind} of {trial.size:.1%}", file=sys.stderr)
    print("| Fault | Stopped | Warned | Within 10 bp | Missed | Missed once corrected |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind, own in counts.items():
        shares = [f"{own[column] / seed_count:.0%}" for column in [*Outcome, "late"]]
        print(f"| {kind.capitalize()} | {' | '.join(shares)} |")


if __name__ == "__main__":
    print_table(int(sys.argv[1]))
