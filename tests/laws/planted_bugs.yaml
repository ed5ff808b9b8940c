# One-line bugs for `python -m tests.laws.planted_bugs`. Under each file of index_pipeline/:
# what goes wrong, and then the right text and the wrong one.
engine/market/fx.py:
  a cross rate is upside down: ["rates / target_rates", "target_rates / rates"]
  yesterday's rate is used: ['searchsorted(days, side="right")', 'searchsorted(days, side="left").clip(1)']
  pence count as pounds: ["/= units_per_major(currency)", "/= 1"]
engine/market/quotes.py:
  a halted price misses an action of the day: ["closed_on < action.date <= day", "closed_on < action.date < day"]
  an amount is converted on the wrong day: ['self._amount_fx == "ex_date"', 'self._amount_fx != "ex_date"']
  an amount's own currency is ignored: ["if currency == quote_currency:", "if currency:"]
engine/market/treatments.py:
  rights that are taken up keep the weight instead:
    ["treatment is Treatment.TAKE_UP and definition", "False and definition"]
  a priced child is added: ["ADD_UNPRICED_CHILD and action.amount is not None", "ADD_UNPRICED_CHILD and False"]
engine/calculation/basket.py:
  a divisor is not reset: ["self.divisors = divisors", "pass"]
  a day's second dividend replaces the first: ["self.cash = self.cash + cash", "self.cash = cash"]
  the divisor ignores a small change: ["_NOISE = 1e-15", "_NOISE = 1e-2"]
engine/calculation/levels.py:
  dividends are left out of the level: ["(values + basket.cash) / basket.divisors", "values / basket.divisors"]
  an exit's amount is not the close: ["prices[:, basket.position_of(key)] = price", "pass"]
  an action alone does not open a day: ["day.date in changes or self._has_actions(day)", "day.date in changes"]
  an estimate is not put right: ["self._put_right(entitlement)", "self.entitlements.remove(entitlement)"]
  a resize is not made: ["start_of_day.resize(change)", "pass"]
engine/calculation/start_of_day.py:
  the net variant pays no tax: ["return 1 - self._tax_rate(action)", "return 1.0"]
  the price variant counts dividends: ["if variant == Variant.PRICE and is_dividend:", "if False:"]
  a dividend has the wrong day's rate: ['self._rules.dividend_fx == "ex_date"', "False"]
  a merger's ratio is ignored: ["cause, shares * ratio)", "cause, shares)"]
  a child's ratio is upside down: ["parent_shares * action.ratio", "parent_shares / action.ratio"]
  a decided weight is diluted: ["others * weight / rest", "others * weight"]
  a successor is bought without its rate:
    ["price = basket.prices[:, position] * basket.fx[position]", "price = basket.prices[:, position]"]
engine/calculation/tax.py:
  special dividends are always taxed: ["is_exempt or not rules.actions.tax_special_dividends", "is_exempt"]
  a security's own rate is ignored: ["if own is not None:", "if False:"]
engine/market/overrides.py:
  an override ends a day early: ["min(until, last_priced)", "min(until - dt.timedelta(1), last_priced)"]
engine/selection/exits.py:
  a flagged member leaves a day early: ["day.date - ONE_DAY if waits else day.date", "day.date"]
  a flagged member stays: ["sorted(flagged.keys() & context.membership.members)", "()"]
  a target always goes to its acquirer: ["if treatment is Treatment.TARGET_LEAVES:", "if False:"]
  a child stays a session too long: ["calendar.after(first_day - ONE_DAY,", "calendar.after(first_day,"]
engine/selection/decisions.py:
  a removal is not made: ['context.membership.apply(_change(decision, day, "remove"))', "pass"]
  a replacement misses the pending review: ["for review in pending.reviews if is_pick else ():", "for review in ():"]
engine/selection/changes.py:
  a refill stops one short: ["vacancies = refill.to - (", "vacancies = refill.to - 1 - ("]
  the worst of the reserve refills: ["for security_id in waiting[:vacancies]]", "for security_id in waiting[::-1][:vacancies]]"]
  a newcomer to the list is not followed: ["sorted(self.following - before - self._context.barred(day.date))", "()"]
  the list is read a day late: ["self._meeting(as_of_open(day), rules)", "self._meeting(as_of_close(day.previous), rules)"]
  newcomers are paired with the wrong leavers: ['np.argsort(-sizes, kind="stable")', "range(len(sizes))"]
engine/selection/baskets.py:
  a pending review keeps a leaver: ["pending.withdraw(review, name, today, cause, mover.why)", "pass"]
engine/selection/review_cycle.py:
  a review takes effect at its fixing: ["not review.is_fixed or review.dates.effective_date > day", "not review.is_fixed"]
  a review is fixed on its selection day: ["not review.is_fixed and review.dates.fixing_date <= day", "not review.is_fixed"]
  a flagged pick is weighted: ["left_out = gone | context.flagged_at_fixing(review, day)", "left_out = gone"]
engine/selection/member_rules.py:
  a review that only drops also adds: ["selection.picked & is_member, ", "selection.picked, "]
engine/selection/screens_and_picks.py:
  a pick takes one too many: ["taken = in_turn[:places]", "taken = in_turn[: places + 1]"]
  the buffer protects nobody: ["turn[protected] = 2", "pass"]
engine/weighting/capping.py:
  floors are ignored: ["    if floor.sum() > total + TOLERANCE:", "    if (floor := floor * 0).any():"]
  a group is held below its limit: ["floor[group], cap[group], limit.total)\n    return", "floor[group], cap[group], limit.total * 0.9)\n    return"]
engine/weighting/companies.py:
  a company's listings share equally: ["np.where(has_measure, measure, 1.0)", "np.ones(len(measure))"]
engine/weighting/fixing.py:
  shares are fixed without the rate: ['target.candidates.numbers("price")', 'target.candidates.numbers("local_price")']
engine/weighting/target_weights.py:
  the ladder is climbed from the bottom: ["rungs[: len(ladder.weights)]", "rungs[::-1][: len(ladder.weights)]"]
engine/weighting/weights_pass.py:
  frozen shares miss corporate actions: ["weigher.follow_actions(day)", "pass"]
  a successor takes a pick's shares, not its value: ["shares * leavers_price / newcomers_price", "shares"]
engine/weighting/sizing.py:
  newcomers are sized from capped members too: ["per_unit[typical]", "per_unit[has_size].mean()"]
  a resize ignores its tolerance: ["(tolerance + _NOISE)", "_NOISE"]
engine/derived/levels.py:
  a weekend's fee is one day's: ["years = days / fee.basis", "years = 1 / fee.basis"]
  the cash spread has the wrong sign: ["rate = cash.spread + (", "rate = -cash.spread + ("]
  a mix is reset every day: ["    elif resets:", "    elif True:"]
engine/derived/hedge.py:
  a hedge is sized on the reset day: ["{}, min(levels)", "{}, max(levels)"]
  a forward is not interpolated: ["(ends - day).days / (ends - began).days", "1.0"]
