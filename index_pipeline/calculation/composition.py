"""Selects and weights for the engine, and stops where the data cannot carry a review."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.calculation.basket import codes_of, no_rate
from index_pipeline.calculation.review_log import ReviewLog
from index_pipeline.calculation.state import Review
from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.market.decisions import Committee
from index_pipeline.market.sql.universe import Universe, UniverseDay
from index_pipeline.review.candidates import Candidates
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.selection.screens_and_picks import FAILED, Rulings, Selection
from index_pipeline.weighting.capping import Infeasible
from index_pipeline.weighting.target_weights import Weights

# Index shares are those of a fund of this size on the fixing day. Only their proportions matter.
NOTIONAL = 1e9
# Every security should have these, so a blank is a gap in the data and not an answer.
_EXPECTED = ("free_float", "listing_date", "security_type", "exchange", "country_", "adtv_")


class Composer:
    def __init__(self, rulebook: Rulebook, universe: Universe, committee: Committee) -> None:
        self._rulebook, self._universe, self._committee = rulebook, universe, committee
        self._quotes = universe.quotes
        self.log = ReviewLog(universe)
        self.warnings: list[Finding] = []

    def gone(self, day: dt.date) -> set[str]:
        codes = self._quotes.exited(day).keys() | self._committee.removed(day)
        return {self._quotes.securities.id_list[code] for code in codes}

    def select(
        self, kind: str, dates: ReviewDates, classified_on: dt.date, members: np.ndarray
    ) -> Review:
        day = UniverseDay(dates.review, dates.selection_date, classified_on)
        rows, codes = self._universe.on(day)
        version = self._rulebook.version_on(classified_on)
        rulings = Rulings(
            self._committee.under(classified_on, "include"),
            self._committee.under(classified_on, "exclude"),
            self._committee.removed(classified_on),
        )

        def selection_on(rows: pa.Table) -> Selection:
            candidates = Candidates(rows, codes, version.rules, dates, members)
            return Selection(candidates, rulings, version.used)

        if rows["fx"].null_count:
            # Without its rate a security would fail the size screens, and nobody would notice.
            unrated = to_numpy(rows["fx"].is_null())
            company = self._companies(codes, day.date, "company_market_cap" in version.used)
            trial = selection_on(_with_benefit_of_doubt(rows, np.isin(company, company[unrated])))
            wanted = trial.picked | (trial.reserve_pick >= 0)
            if "company_market_cap" in version.used:
                wanted &= unrated | to_numpy(rows["company_market_cap"].is_null())
            if len(missed := codes[unrated & np.isin(company, company[wanted])]):
                raise DataError(no_rate(code, day.date, self._quotes) for code in missed)
        selection = selection_on(rows)
        self.log.days.append(day)
        self.log.selections.append(selection)
        self._warn_of_blanks(selection)

        names, picks = self._quotes.securities.id_list, [*version.rules.picks, ""]

        def by_pick(rows: np.ndarray, pick: np.ndarray) -> dict[str, str]:
            pairs = zip(codes[rows].tolist(), pick[rows].tolist(), strict=True)
            return {names[code]: picks[number] for code, number in pairs}

        review = Review(
            kind,
            dates,
            classified_on,
            [names[code] for code in members.tolist()],
            by_pick(np.flatnonzero(selection.picked), selection.candidates.pick),
            by_pick(np.array(selection.reserve, int), selection.reserve_pick),
            selection.found,
        )
        if not review.picks:
            outs = np.bincount(selection.decided_by + 1, minlength=len(selection.steps) + 1)[1:]
            funnel = [f"{n} at {step}" for step, n in zip(selection.steps, outs, strict=True) if n]
            message = f"the review of {dates.review} picks none of {len(codes)} listed securities"
            message += f" (out: {', '.join(funnel)})" if funnel else ""
            remedy = "Check that the data reach back to this day, or choose a later --start."
            raise DataError([Finding("empty_selection", "error", message, remedy, date=day.date)])
        return review

    def _companies(self, codes: np.ndarray, day: dt.date, by_issuer: bool) -> np.ndarray:
        """A number that securities share if their sizes are added up."""
        if not by_issuer:
            return codes
        securities = self._quotes.securities
        issuers, places = securities.labels("issuer_id")
        places = places[securities.rows(codes, np.datetime64(day))]
        return np.where(np.array(issuers)[places] == "", -1 - codes, places)

    def _warn_of_blanks(self, selection: Selection) -> None:
        blanks: dict[int, str] = {}
        failed_on_merit = np.zeros(len(selection.candidates), bool)
        for record in selection.records:
            reading = record.reading
            rows = record.rows[(record.outcomes == FAILED) & ~reading.met[record.rows]]
            if reading.values is not None and (reading.column or "").startswith(_EXPECTED):
                blank = to_numpy(reading.values.is_null())[rows]
                blanks.update(dict.fromkeys(rows[blank].tolist(), reading.column or ""))
                rows = rows[~blank]
            failed_on_merit[rows] = True
        for row, column in blanks.items():
            if not failed_on_merit[row] and not selection.picked[row]:
                self.warnings.append(
                    Finding(
                        "out_for_a_blank",
                        "warning",
                        f"it is out because its {column} is blank",
                        "Fill in the value, if it is known.",
                        selection.candidates.column("security_id")[row].as_py(),
                        selection.candidates.dates.selection_date,
                    )
                )

    def weigh(self, review: Review, picks: dict[str, str]) -> dict[str, float]:
        """The shares to freeze for `picks`, in order of id."""
        dates, picks = review.dates, dict(sorted(picks.items()))
        rules = self._rulebook.rules_on(review.classified_on)
        codes = codes_of(picks, self._quotes)
        known, names = self._quotes.securities.key_of, self._quotes.securities.id_list
        incumbents = np.array([known[name] for name in review.incumbents if name in known], int)
        numbers = {name: number for number, name in enumerate(rules.picks)}

        def candidates_on(date: dt.date) -> Candidates:
            day = UniverseDay(dates.review, date, review.classified_on)
            rows, listed = self._universe.on(day)
            self.log.days.append(day)
            places = listed.searchsorted(codes)
            rows = rows.take(pa.array(places, mask=np.append(listed, -1)[places] != codes))
            candidates = Candidates(rows, codes, rules, dates, incumbents)
            candidates.pick[:] = [numbers.get(pick, -1) for pick in picks.values()]
            return candidates

        try:
            if not picks:
                raise Infeasible("every pick is gone")
            candidates = candidates_on(dates.fixing_date)
            if unpriced := [names[c] for c in codes[np.isnan(candidates.numbers("local_price"))]]:
                raise Infeasible(f"{', '.join(unpriced)} has no price, or is not listed yet")
            if len(unrated := codes[np.isnan(candidates.numbers("fx"))]):
                raise DataError(no_rate(code, dates.fixing_date, self._quotes) for code in unrated)
            ladder = rules.weighting.ladder
            early = ladder and ladder.ranked_on == "selection"
            weights = Weights(
                candidates, candidates_on(dates.selection_date) if early else candidates
            )
        except Infeasible as error:
            message = f"the review of {dates.review} cannot be weighted: {error}"
            remedy = "Complete the data, or change the rulebook's weighting."
            raise DataError(
                [Finding("weights_infeasible", "error", message, remedy, date=dates.fixing_date)]
            ) from None

        prices = candidates.numbers("price")
        notional = prices.sum() if rules.weighting.by == "price" else NOTIONAL  # one share each
        shares = weights.weights * notional / prices
        if rules.weighting.by == "price":
            shares[np.abs(shares - 1) < 1e-12] = 1.0
        self.log.weighted(weights, shares)
        for code, message in weights.warnings:
            remedy = "Nothing to do if so few names are right; else check the classifications."
            self.warnings.append(Finding(code, "warning", message, remedy, date=dates.fixing_date))
        for name in (names[code] for code in codes[shares == 0]):
            message = "it was picked, but its weight is zero, so the index does not hold it"
            remedy = "Give it a size to be weighted by, or set a floor."
            self.warnings.append(
                Finding("zero_weight", "warning", message, remedy, name, dates.fixing_date)
            )
        return {name: held for name, held in zip(picks, shares.tolist(), strict=True) if held}


def _with_benefit_of_doubt(rows: pa.Table, in_unrated_company: np.ndarray) -> pa.Table:
    for at, name in enumerate(rows.column_names):
        if name.endswith("market_cap") or name.startswith("adtv_") or name == "price":
            best, unknown = 1.0 if name == "price" else 1e30, rows["fx"].is_null()
            if name == "company_market_cap":
                unknown = in_unrated_company & to_numpy(rows[name].is_null())
            rows = rows.set_column(at, name, pc.if_else(unknown, best, rows[name]))
    return rows
