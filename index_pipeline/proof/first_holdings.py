"""Judges the holdings that a variant begins with."""

import datetime as dt

import numpy as np

from index_pipeline.proof.book import Book
from index_pipeline.proof.case import Case
from index_pipeline.proof.record import LedgerEntry
from index_pipeline.proof.reviews import Reviews
from index_pipeline.proof.verdict import Statement


def judge_first_holdings(case: Case, reviews: Reviews, book: Book, day: dt.date) -> None:
    """They are a review's of that very close, or else what became of an earlier one's."""
    first = case.record.reviews[0]
    if day > case.result.first_day:
        expected = _since_the_last_rebalance(case, book.variant, day)
    elif first.effective_date == day:
        reviews.judge_first(first, book)
        return
    elif case.lead_in:
        expected = case.lead_in.closing_shares(day, book.variant)
    else:
        expected = np.full(len(case.ids), np.nan)
    claim, is_known = case.claim(Statement.CAUSES, day, review=first), ~np.isnan(expected)
    if not is_known.all():
        claim.cannot_be_judged()
    keys = np.flatnonzero(is_known & (expected + book.shares != 0))
    claim.all_equal(keys, f"its first {book.variant} shares", book.shares[keys], expected[keys])


def _since_the_last_rebalance(case: Case, variant: str, day: dt.date) -> np.ndarray:
    """Work out the shares of a variant that begins later. They are NaN where that cannot be done.

    A rebalance gives all variants the same shares. Then each has its own actions, and the trades
    that the record shows for one that has begun.
    """
    record, facts, first_day = case.record, case.facts, case.result.first_day
    last = [each for each in record.reviews if each.sets_weights and each.effective_date < day][-1]
    since, book = max(last.effective_date, first_day), Book(variant, len(case.ids))
    begun = record.first_variant(since)
    book.shares = record.closing_shares(since, begun)
    if since != record.reviews[0].effective_date:  # the variants may have drifted apart by then
        book.shares[book.shares != 0] = np.nan
    for today in facts.days_after(since, day):
        eve = case.calendar.before(today)
        for step in record.steps_at(begun, eve, "close") + record.steps_at(begun, today, "open"):
            _follow(case, book, step)
        if actions := facts.actions.between(eve, today, book.shares != 0):
            keys = np.flatnonzero(book.shares)
            book.prices[keys], book.fx[keys] = facts.quotes_on(eve, keys)
            book.apply_actions(actions, today, facts)
    return book.shares


def _follow(case: Case, book: Book, step: LedgerEntry) -> None:
    """What is bought with a value, or kept at one, differs from one variant to the next."""
    book.shares[step.keys] = np.where(step.new_shares == 0, 0.0, np.nan)
    review = case.record.review(step.review or "")
    if review and case.steps_of(review) == 1:
        is_set = ~np.isin(step.keys, review.carried)
        book.shares[step.keys[is_set]] = step.new_shares[is_set]
