"""Index shares for securities that enter, or are resized, between reviews.

A security's units are its size divided by its price: its float shares, say. A newcomer gets as many
index shares per unit as the last review gave to the members that no cap or floor held. Sizes are
therefore measured by that review's rules, whatever the rules of the day.
"""

import datetime as dt
import math
from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, ActionType, Treatment
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.missing import keys_of, require_quotes
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.market.treatments import factor_of_splits, share_factor, treatment_of
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.candidates_of import candidates_of, known_keys
from index_pipeline.engine.review.change_days import as_of_close, as_of_open, dates_of
from index_pipeline.engine.review.outcome import MemberSizing, Review, Sizing
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.engine.weighting.capping import Infeasible
from index_pipeline.engine.weighting.target_weights import sizes_of
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules

_NOISE = 1e-12
_SAME_SCALE = 1e-6
_OFFERS = (ActionType.RIGHTS, ActionType.BUYBACK)
_RECOUNTS = (*SPLITS, *_OFFERS)  # the actions that change a company's share count


class Resize(NamedTuple):
    """A member's new shares, or else the factor on those that it has."""

    shares: float | None = None
    factor: float | None = None


class Sizer:
    """Works out shares from sizes, for one index."""

    def __init__(self, rulebook: Rulebook, universe: Universe) -> None:
        self._rulebook = rulebook
        self._universe = universe
        sections = [version.rules.between_reviews for version in rulebook.versions]
        kinds = [kind.rules for version in rulebook.versions for kind in version.kinds.values()]
        self.is_needed = any(section.sizes_newcomers for section in sections)
        self.is_needed |= any(rules.reviews.weights == "keep" for rules in kinds)
        self.watched = sorted({column for section in sections for column in section.resize_on})

    def sizing_of(
        self,
        candidates: Candidates,
        classified_on: dt.date,
        sizes: np.ndarray,
        shares: np.ndarray,
        is_free: np.ndarray,
    ) -> Sizing:
        """Note how a fixing turned sizes into shares. `is_free` marks those that no bound held."""
        has_size = sizes > 0
        units = np.where(has_size, sizes, np.nan) / candidates.numbers("price")
        per_unit = shares / units
        typical = is_free & has_size if (is_free & has_size).any() else has_size
        members = self._members(candidates, units, per_unit.tolist(), candidates.dates.fixing_date)
        held = {key: each for key, each in members.items() if each.shares_per_unit}
        weighting = candidates.rules.weighting
        has_peers = weighting.by is None or (weighting.by == "equal" and weighting.level)
        return Sizing(
            shares_per_unit=float(np.median(per_unit[typical])),
            members=held,
            review=candidates.dates.review,
            classified_on=classified_on,
            peers=self._universe.quotes.securities.ids_of(candidates.keys) if has_peers else [],
        )

    def estimate(
        self,
        shares: dict[str, float],
        day: UniverseDay,
        published: Sizing | None = None,
        review: Review | None = None,
    ) -> Sizing | None:
        """The same, for shares that were given. None if the data have no sizes for that day.

        A `published` sizing stands, unless an edit of the rulebook has put sizes on another scale.
        To tell that, sizes are read as its `review` read them, with its selection day and members.
        """
        rules = version_for(self._rulebook, day.review, day.classified_on).rules
        security_ids = sorted(shares)
        candidates, by = self._candidates(security_ids, day, rules, review), rules.weighting.by
        if by and by != "equal":  # one member without a size must not leave all without
            security_ids = list(compress(security_ids, candidates.numbers(by) > 0))
            candidates = self._candidates(security_ids, day, rules, review)
        try:
            sizes = sizes_of(candidates)
        except Infeasible:
            return published
        held = np.array([shares[security_id] for security_id in security_ids])
        units = sizes / candidates.numbers("price")
        if published and _is_among(published.shares_per_unit * units, held):
            return published
        return self.sizing_of(candidates, day.classified_on, sizes, held, np.ones(len(held), bool))

    def size_newcomer(
        self, security_id: str, day: CalculationDay, sizing: Sizing | None
    ) -> tuple[float, Sizing]:
        """Work out a newcomer's shares, as they stand before the day's corporate actions."""
        if sizing is None:
            raise _cannot_size(
                security_id,
                day.date,
                "no review has set shares by size yet",
                "If the rule is newer than the last review, `restate` supplies what is missing.",
            )
        rules, basis = self._rulebook.rules_on(day.date), _basis_of(security_id, day)
        candidates = self._candidates([security_id], basis, rules)
        units = self._units([security_id], basis, day, sizing)
        member = self._members(candidates, units, [sizing.shares_per_unit], basis.date)
        shares = float(sizing.shares_per_unit * units[0])
        counted = [a for a in day.actions if a.security_id == security_id and a.date <= basis.date]
        return shares / factor_of_splits(counted, rules.actions), sizing.with_members(member)

    def note_successor(self, security_id: str, day: CalculationDay, sizing: Sizing) -> Sizing:
        """Begin to watch a member whose shares came from a value or a weight, and not its size."""
        rules = self._rulebook.rules_on(day.date)
        if not rules.between_reviews.resize_on:
            return sizing
        basis = _basis_of(security_id, day)
        candidates = self._candidates([security_id], basis, rules)
        try:
            units = self._units([security_id], basis, day, sizing)
        except DataError:  # it has no size to follow, as when it has not traded yet
            return sizing.without(security_id)
        return sizing.with_members(self._members(candidates, units, [None], basis.date))

    def resize(
        self, day: CalculationDay, sizing: Sizing, adjusted_for: Collection[str] = _RECOUNTS
    ) -> tuple[dict[str, Resize], Sizing]:
        """Work out new shares for the members whose watched columns have moved too far.

        `adjusted_for` are the types of action that their shares have followed since they were set.
        """
        rules = self._rulebook.rules_on(day.date)
        security_ids = sorted(sizing.members)
        candidates = self._candidates(security_ids, as_of_open(day), rules)
        recounts = self._recounts_since(sizing, day.date)
        has_moved = np.zeros(len(security_ids), bool)
        for column, tolerance in rules.between_reviews.resize_on.items():
            last_used = np.array([sizing.members[each].values.get(column) for each in security_ids])
            last_used = last_used.astype(float)
            if column == "shares_outstanding":
                last_used *= [
                    math.prod(each.new_per_old for each in recounts[key] if each.type in SPLITS)
                    for key in security_ids
                ]
            gap = np.abs(candidates.numbers(column) - last_used)
            has_moved |= gap > np.abs(last_used) * (tolerance + _NOISE)
        moved = [security_ids[row] for row in np.flatnonzero(has_moved)]
        if not moved:
            return {}, sizing
        candidates = self._candidates(moved, as_of_open(day), rules)
        units = self._units(moved, as_of_open(day), day, sizing)
        resizes = {}
        for security_id, new_units in zip(moved, units.tolist(), strict=True):
            member = sizing.members[security_id]
            if member.shares_per_unit is None:
                followed = [each for each in recounts[security_id] if each.type in adjusted_for]
                applied = self._factor_of(followed, rules)
                resizes[security_id] = Resize(factor=new_units / (member.units * applied))
            else:
                resizes[security_id] = Resize(shares=member.shares_per_unit * new_units)
        per_unit = [sizing.members[each].shares_per_unit for each in moved]
        return resizes, sizing.with_members(self._members(candidates, units, per_unit, day.date))

    def warnings_of_unwatched(self, day: CalculationDay) -> list[Finding]:
        """Warn when an amendment adds columns to `resize_on` that no review has noted yet."""
        today, before = map(self._rulebook.rules_on, (day.date, day.previous))
        added = today.between_reviews.resize_on.keys() - before.between_reviews.resize_on.keys()
        if not added:
            return []
        finding = CalculationCode.AMENDMENT_WAITS.finding(
            f"an amendment adds {', '.join(sorted(added))} to `resize_on`, but the members are "
            "resized by that only after a review that is selected under the amendment",
            "To begin sooner, date the amendment on or before a selection day.",
            date=day.date,
        )
        return [finding]

    def warnings_of_unsized(
        self, security_ids: list[str], sizing: Sizing | None, day: dt.date
    ) -> list[Finding]:
        """Warn of the given holdings that `resize_on` cannot reach."""
        if not self._rulebook.rules_on(day).between_reviews.resize_on:
            return []
        return [
            CalculationCode.TAKEOVER_LACKS_HISTORY.finding(
                "it has no size on this day, so `resize_on` passes it over until the next review",
                "Give its share count, or what else it is weighted by, from this day, and restate.",
                security_id=security_id,
                date=day,
            )
            for security_id in security_ids
            if not sizing or security_id not in sizing.members
        ]

    def _candidates(
        self, security_ids: list[str], day: UniverseDay, rules: Rules, review: Review | None = None
    ) -> Candidates:
        universe = self._universe
        keys = keys_of(security_ids, universe.quotes)
        if not review:
            return candidates_of(universe, day, rules, dates_of(day), keys, keys)
        members = known_keys(review.incumbents, universe)
        return candidates_of(
            universe, day, rules, review.dates, members, keys, are_picks=True, facts=review.facts
        )

    def _factor_of(self, actions: list[CorporateAction], rules: Rules) -> float:
        """What some splits and offers have multiplied a security's index shares by."""
        quotes, factor = self._universe.quotes, factor_of_splits(actions, rules.actions)
        for action in actions:
            treatment = treatment_of(action, rules.actions)
            if action.type in SPLITS or treatment is Treatment.IGNORE:
                continue
            eve = quotes.calendar.before(action.date)
            [price], _ = quotes.prices_on(eve, np.array([action.security_key]))
            price /= math.prod(
                each.new_per_old
                for each in actions[: actions.index(action)]
                if each.type in SPLITS and each.date > eve
            )
            factor *= share_factor(
                action, treatment, price, quotes.theoretical_price(action, price)
            )
        return float(factor)

    def _units(
        self, security_ids: list[str], basis: UniverseDay, day: CalculationDay, sizing: Sizing
    ) -> np.ndarray:
        quotes = self._universe.quotes
        rules = version_for(self._rulebook, sizing.review, sizing.classified_on).rules
        candidates = self._candidates(security_ids, basis, rules)
        prices, fx = candidates.numbers("local_price"), candidates.numbers("fx")
        require_quotes(day.previous, candidates.keys, prices, fx, quotes)
        try:
            sizes = sizes_of(candidates)
            if sizing.peers:
                everyone = sorted({*security_ids, *sizing.peers})
                together = sizes_of(self._candidates(everyone, basis, rules))
                alone, sizes = sizes, together[np.isin(everyone, security_ids)]
                if rules.weighting.python:
                    _require_same_sizes(alone, sizes)
        except Infeasible as error:
            raise _cannot_size(security_ids[0], day.date, str(error)) from None
        for what, values in (("price", prices), ("size", sizes)):
            if not values.all():
                security_id = quotes.securities.id_list[candidates.keys[values.argmin()]]
                raise _cannot_size(security_id, day.date, f"its {what} is zero")
        return sizes / candidates.numbers("price")

    def _members(
        self, candidates: Candidates, units: np.ndarray, per_unit: list[float | None], day: dt.date
    ) -> dict[str, MemberSizing]:
        columns = list(candidates.rules.between_reviews.resize_on)
        if not columns:
            return {}
        ids = self._universe.quotes.securities.id_list
        values = {column: candidates.numbers(column).tolist() for column in columns}
        members = {}
        for row in np.flatnonzero(units > 0).tolist():
            known = {c: values[c][row] for c in columns if not math.isnan(values[c][row])}
            sizing = MemberSizing(per_unit[row], float(units[row]), known, day)
            members[ids[candidates.keys[row]]] = sizing
        return members

    def _recounts_since(self, sizing: Sizing, day: dt.date) -> dict[str, list[CorporateAction]]:
        """By member, its splits and offers since its shares were last set."""
        found: dict[str, list[CorporateAction]] = {each: [] for each in sizing.members}
        earliest = min((member.set_on for member in sizing.members.values()), default=day)
        for action in self._universe.quotes.market.actions(earliest, day, *_RECOUNTS):
            member = sizing.members.get(action.security_id)
            if member and action.date > member.set_on:
                found[action.security_id].append(action)
        return found


def _basis_of(security_id: str, day: CalculationDay) -> UniverseDay:
    """Choose the data to size a security on.

    On the ex-date of an offer, nothing tells whether that day's share count already includes it. So
    the count of the day before is taken, and the offer then applies as it does to any member.
    """
    if any(each.security_id == security_id and each.type in _OFFERS for each in day.actions):
        return as_of_close(day.previous)._replace(classified_on=day.date)
    return as_of_open(day)


def _is_among(implied: np.ndarray, held: np.ndarray) -> bool:
    """Whether the shares that a sizing implies are neither all above those held, nor all below."""
    slack = 1 + _SAME_SCALE
    return bool((implied <= held * slack).any() and (implied * slack >= held).any())


def _require_same_sizes(alone: np.ndarray, among_peers: np.ndarray) -> None:
    """A step that scales its answer, say to a total of 1, gives a lone newcomer all of it."""
    if not np.allclose(alone, among_peers, rtol=_NOISE, atol=0):
        raise Infeasible(
            "the size that the weighting's Python step gives it depends on who else is weighted"
        )


def _cannot_size(security_id: str, day: dt.date, why: str, remedy: str = "") -> DataError:
    finding = CalculationCode.CANNOT_SIZE.finding(
        f"its index shares cannot be worked out between reviews: {why}",
        remedy
        or "Complete its data or mend the step, or give it a weight with the decision `add`.",
        security_id=security_id,
        date=day,
    )
    return DataError([finding])
