"""The last close's members with their names, and their weights by country and category."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.reference.iso_codes import country_name
from index_pipeline.common.schema.inputs import SECURITIES
from index_pipeline.publish.report.formats import heading, words
from index_pipeline.publish.report.records import by_security, last_close
from index_pipeline.rulebooks.conditions import Comparison
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.store.stored_index import StoredIndex

COUNTRY_COLUMNS = ("country_domicile", "country_incorporation", "country_listing")
_MOST_SLICES, _MOST_BLANK = 10, 0.1
_UNCLASSIFIED = "Unclassified"

Labels = Mapping[str, str | None]


@dataclass(frozen=True)
class Member:
    """One row of a factsheet's holdings."""

    security_id: str
    name: str
    country: str | None
    category: str | None
    price: float
    currency: str | None
    weight: float
    has_traded: bool  # if not, its price is zero or a stand-in


@dataclass(frozen=True)
class WeightGroup:
    """The members that share a country, category or currency."""

    label: str
    members: int
    weight: float


@dataclass(frozen=True)
class Composition:
    """The last close's members, and their weights by group."""

    members: list[Member]  # heaviest first
    category: str | None  # what the members' categories are
    breakdowns: dict[str, list[WeightGroup]]

    @property
    def top_ten(self) -> float:
        """The weight of the ten largest members."""
        return sum(member.weight for member in self.members[:10])


def security_master_of(stored_index: StoredIndex) -> pa.Table:
    """Every security's row of the master, as of the last published day."""
    securities = stored_index.market.securities
    rows = securities.rows(np.arange(len(securities)), np.datetime64(stored_index.last_day))
    return securities.table.take(rows)


def composition(
    stored_index: StoredIndex, variant: str, master: pa.Table, review: str, rules: Rules | None
) -> Composition:
    """Describe the members at the last close, with categories as `review` read them."""
    holdings = last_close(stored_index, variant)
    weights, prices = by_security(holdings, "weight"), by_security(holdings, "price")
    price_dates = by_security(holdings, "price_date")
    names, currencies = by_security(master, "name"), by_security(master, "currency")
    securities = stored_index.market.securities
    for security, day in price_dates.items() if securities.have_changes else ():
        if day:  # a carried close stays in the currency of its own day
            key = securities.key_of[security]
            currencies[security] = securities.text("currency", key, np.datetime64(day))
    basis, countries = _countries(master, weights)
    categories = _categories(stored_index, review, rules, weights)
    category = next(iter(categories), None)
    members = [
        Member(
            security,
            names.get(security) or security,
            countries.get(security),
            categories[category].get(security) if category else None,
            prices[security],
            currencies.get(security),
            weights[security],
            has_traded=price_dates[security] is not None,
        )
        for security in sorted(weights, key=lambda security: (-weights[security], security))
    ]
    groupings = ({basis: countries} if countries else {}) | categories
    if _tells_apart(currencies, weights):
        groupings["quote currency"] = currencies
    breakdowns = {title: _slices(labels, weights) for title, labels in groupings.items()}
    return Composition(members, category, breakdowns)


def _countries(master: pa.Table, weights: dict[str, float]) -> tuple[str, dict[str, str | None]]:
    """By the column that the data fill for the most members."""

    def known(column: str) -> dict[str, str | None]:
        codes = by_security(master, column)
        return {s: country_name(code) for s in weights if (code := codes.get(s))}

    found = {column.replace("_", " of "): known(column) for column in COUNTRY_COLUMNS}
    return max(found.items(), key=lambda item: len(item[1]))


def _categories(
    stored_index: StoredIndex, review: str, rules: Rules | None, weights: dict[str, float]
) -> dict[str, Labels]:
    """The best classification that the review read, then its picks, where they divide members."""
    universe = stored_index.of_review("universe", review)
    universe = universe.filter(pc.is_in(universe["security_id"], pa.array(list(weights))))
    offered: dict[str, Labels] = {}
    if rules:
        offered = _by_flags(universe, rules) | _by_text(universe, rules)
        offered |= _by_group(universe, rules)
    useful = [(title, labels) for title, labels in offered.items() if _tells_apart(labels, weights)]
    picks = by_security(stored_index.of_review("weights", review), "pick")
    if _tells_apart(picks, weights):
        useful.insert(1, ("pick", {s: pick and heading(pick) for s, pick in picks.items()}))
        return dict(useful[:2])
    return dict(useful[:1])


def _by_flags(universe: pa.Table, rules: Rules) -> dict[str, Labels]:
    """Flags that add up to a score, as IaaS, PaaS and SaaS do, describe a business together."""
    flags = {field.name for field in universe.schema if field.type == pa.bool_()}
    found: dict[str, Labels] = {}
    for column in rules.columns.values():
        if column.sum and flags.issuperset(column.sum):
            found["category"] = {
                row["security_id"]: " + ".join(heading(flag) for flag in column.sum if row[flag])
                for row in universe.select(["security_id", *column.sum]).to_pylist()
            }
    return found


def _by_text(universe: pa.Table, rules: Rules) -> dict[str, Labels]:
    """Columns such as an industry: first those that limit weights, then the coarsest."""
    limited = {group.per for group in rules.weighting.groups.values()}
    columns = {
        field.name: by_security(universe, field.name)
        for field in universe.schema
        if field.type == pa.string()
        and field.name not in ("review", *SECURITIES.by_name)
        and not field.name.endswith("_id")
    }
    order = sorted(columns, key=lambda c: (c not in limited, len(set(columns[c].values()))))
    # Levels of one scheme may each be given for only some members; then each shows what it has.
    ids = universe["security_id"].to_pylist()
    merged = {s: next(filter(None, (columns[c][s] for c in order)), None) for s in ids}
    filled = [c for c in order if universe[c].null_count <= len(universe) * _MOST_BLANK]
    return {words(column): columns[column] for column in filled} | {"classification": merged}


def _by_group(universe: pa.Table, rules: Rules) -> dict[str, Labels]:
    """Groups whose weight is limited, such as partnerships, where a flag marks their members."""
    found: dict[str, Labels] = {}
    for name, group in rules.weighting.groups.items():
        test = group.where
        if (
            isinstance(test, Comparison)
            and test.operator == "yes"
            and test.column in universe.schema.names
        ):
            flags = by_security(universe, test.column)
            labels = {s: heading(name) if flag else "Others" for s, flag in flags.items()}
            found.setdefault("group", labels)
    return found


def _tells_apart(labels: Labels, weights: dict[str, float]) -> bool:
    """Whether most of the index has a label, and not all the same one."""
    labelled = [security for security in weights if labels.get(security)]
    return len({labels[s] for s in labelled}) > 1 and sum(weights[s] for s in labelled) > 0.5


def _slices(labels: Labels, weights: dict[str, float]) -> list[WeightGroup]:
    groups = defaultdict(list)
    for security, weight in weights.items():
        groups[labels.get(security) or _UNCLASSIFIED].append(weight)
    slices = [WeightGroup(label, len(group), sum(group)) for label, group in groups.items()]
    slices.sort(key=lambda each: (-each.weight, each.label))
    if len(slices) > _MOST_SLICES:
        rest = slices[_MOST_SLICES - 1 :]
        members, weight = sum(s.members for s in rest), sum(s.weight for s in rest)
        slices[_MOST_SLICES - 1 :] = [WeightGroup(f"{len(rest)} others", members, weight)]
    return slices
