# Faults that the product once had, as in planted_bugs.yaml. Each also names the law that stops it,
# and the seed of a market in which it does.
engine/weighting/stages.py:
  a stage lifts a security past its own cap:
    ["if not self.own.are_met_by(fitted):", "if False:", the_proof_holds, 124]
engine/review/schedule.py:
  a month's second kind of review is never held:
    ["if days.effective not in taken:", "if not taken:", each_named_day_has_its_review, 2]
  an extra review that is amended in too late is never held:
    [" or (is_new_date and days.effective >= version.since)", "", an_amendment_leaves_the_past_alone, 14]
engine/market/quotes.py:
  a dividend gets the rate of a new quote currency:
    ["self._currency_of_price(security_key, priced_on))", "self._currency_of_price(security_key, day))", rewriting_changes_nothing, 11062]
engine/review/money.py:
  an input of money ignores a change of quote currency:
    ["if self._some_currency_changes():", "if False:", rewriting_changes_nothing, 14]
engine/selection/review_cycle.py:
  a review that keeps the members keeps a child for good:
    ["not only_keeps(review, each, context)", "review.kind is not ReviewKind.TOP_UP", the_proof_holds, 547]
engine/selection/run_review.py:
  a review that keeps the members drops one that is not listed yet:
    ['dict.fromkeys(unlisted, "")', "{}", the_proof_holds, 183]
  another index misses a kept member that is not listed yet:
    ["each, True) for each in unlisted]", "each, True) for each in ()]", the_proof_holds, 436]
engine/selection/pending_reviews.py:
  another index reads the picks as they were selected:
    ["is_pick in review.pick_changes:", "is_pick in ():", the_proof_holds, 162]
  a carried member that replaces a pick loses its own weight:
    ["if not newcomer or (review.is_fixed and newcomer in review.carried):", "if not newcomer:", the_proof_holds, 76]
engine/current_weights.py:
  held weights are those of a variant that has not begun:
    ["begun_by.index(min(begun_by)) if begun_by else 0", "0", the_proof_holds, 66]
engine/calculation/ledger.py:
  a change of divisor on a variant's base date is not recorded:
    ["(follows & on_base_date)", "np.logical_or.accumulate(starts & on_base_date)", the_proof_holds, 12]
rulebooks/documents.py:
  an amendment of a hedge's resets moves earlier levels:
    ['["reviews"] if rules.get("hedge") else []', "[]", an_amendment_leaves_the_past_alone, 30]
pipeline/quality/members.py:
  an issuer's id in other capitals makes two companies in silence:
    ["*split_issuers(held.rulebook, held.market),", "", a_spoiled_cell_is_never_silent, 11]
  a member's value is blanked in silence:
    ["*filter(None, map(self._claim, lost_values(self._calculation))),", "", a_likely_mistake_is_never_silent, 31]
analysis/constituents.py:
  the next open lacks a restatement from that day:
    ["rows = rows + self._coming_changes", "rows = self._coming_changes", the_files_lead_to_the_next_close, 2]
  the next open lacks a review that a closure has moved back:
    ["in moved_back if", "in [] if", the_files_lead_to_the_next_close, 11]
publish/change_marks.py:
  a change that came unannounced is never told:
    [" or (key[0] == evening and not is_as_told)", "", the_files_lead_to_the_next_close, 2]
publish/live_index.py:
  intraday levels need a rate for their only currency:
    ["majors if len(majors) > 1 else []", "majors", the_files_lead_to_the_next_close, 8]
  intraday levels lack a confirmed dividend:
    [" + self.points", "", the_files_lead_to_the_next_close, 107]
  intraday levels take the last close to be in today's currency:
    ["for days in (priced_on,", "for days in ([day] * len(members),", the_files_lead_to_the_next_close, 105]
pipeline/quality/unused_rows.py:
  a reused event id withdraws a payment in silence:
    ["yield from _lost_to_a_reused_id(calculation, ids, *days)", "pass", a_likely_mistake_is_never_silent, 7]
engine/derived/checks.py:
  a small cash rate in percent passes:
    ["return DerivedCode.HIGH_CASH_RATE", "pass", a_likely_mistake_is_never_silent, 48]
rulebooks/doubts.py:
  a fee in percent passes:
    ["*_without_percent_sign(rulebook, layers[-1].file),", "", a_likely_mistake_is_never_silent, 3]
engine/review/unknown_values.py:
  a security without a rate is left out of a rank:
    ["if column.is_across_securities:", "if False:", a_likely_mistake_is_never_silent, 373]
publish/coming_changes.py:
  shares that wait for a rate are announced as fixed:
    ["is_fixed and not self._awaits_its_ex_date(row)", "is_fixed", what_is_announced_as_fixed_comes_true, 4044]
  rights that a fall can void are announced as fixed:
    ["for move in (1, -1)", "for move in (1,)", what_is_announced_as_fixed_comes_true, 14]
engine/weighting/weights_pass.py:
  a dropped pick's shares miss its split, so its successor gets half:
    ["frozen.dropped[security_id] *= action.new_per_old", "pass", rewriting_changes_nothing, 10076]
  a member that a review carries is no longer resized:
    ["frozen.sizing.with_members(still_sized)", "frozen.sizing", the_proof_holds, 275]
