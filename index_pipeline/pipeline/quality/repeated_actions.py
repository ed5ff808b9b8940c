"""One corporate action entered twice, as when two vendors' files are put together."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS, ActionType
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.quality.action_amounts import action_warning, price_before
from index_pipeline.sources.vendors.doubts.repeats import DAYS_APART, are_alike

_REMEDY = "If these are one action, remove or cancel the row with the wrong date, terms or type."
# An ex-date can be moved by weeks, but a monthly payer's next dividend is no repeat.
FURTHEST_MOVE = dt.timedelta(days=24)


def repeated_actions(
    quotes: Quotes, actions: list[CorporateAction], since: dt.date
) -> list[Finding]:
    """Warn of actions from `since` on that look like one shortly before. Give them in order."""
    findings = []
    for earlier, later in _close_pairs(actions):
        if later.date < since:
            continue
        types = {earlier.type, later.type}
        finding = None
        with suppress(DataError):  # a missing rate or child is told by the index that needs it
            if types <= set(CASH_PAYMENTS):
                finding = _repeated_dividend(quotes, earlier, later)
            elif types <= set(SPLITS):
                finding = _repeated_split(earlier, later)
            elif len(types) == 1:
                finding = _repeated_terms(quotes, earlier, later)
        if finding:
            findings.append(finding)
    return findings


def _close_pairs(
    actions: list[CorporateAction],
) -> Iterator[tuple[CorporateAction, CorporateAction]]:
    by_security: dict[int, list[CorporateAction]] = defaultdict(list)
    for later in actions:
        own = by_security[later.security_key]
        for earlier in reversed(own):
            if later.date - earlier.date > FURTHEST_MOVE:
                break
            if _may_be_one_event(earlier, later):
                yield earlier, later
        own.append(later)


def _may_be_one_event(earlier: CorporateAction, later: CorporateAction) -> bool:
    if earlier.event_id and later.event_id:
        return False
    if later.date - earlier.date <= DAYS_APART:
        named_apart = earlier.detail and later.detail and earlier.detail != later.detail
        return not named_apart or earlier.file != later.file
    # A later file that moves an ex-date repeats the terms to the last digit.
    terms = [(a.type, str(a.ratio), a.amount, a.other_security_id) for a in (earlier, later)]
    return earlier.file != later.file and terms[0] == terms[1]


def _where(action: CorporateAction) -> str:
    return f"the {action.type} in {action.file}, row {action.row} ({action})"


def _repeated_dividend(
    quotes: Quotes, earlier: CorporateAction, later: CorporateAction
) -> Finding | None:
    amounts = earlier.amount or 0.0, later.amount or 0.0
    if earlier.currency != later.currency and amounts[0] != amounts[1]:
        amounts = quotes.amount(earlier), quotes.amount(later)
    if not are_alike(*amounts):
        return None
    error = quotes.amount(later) / price_before(quotes, later)
    message = f"its {later.type} of {later.amount:.10g} is much like {_where(earlier)}"
    return action_warning(later, MarketCode.REPEATED_DIVIDEND, message, _REMEDY, error)


def _repeated_split(earlier: CorporateAction, later: CorporateAction) -> Finding | None:
    if not are_alike(math.log(earlier.new_per_old), math.log(later.new_per_old)):
        return None
    message = f"its {later.type} of {later.ratio:.10g} is much like {_where(earlier)}"
    return action_warning(
        later, MarketCode.REPEATED_ACTION, message, _REMEDY, later.new_per_old - 1
    )


def _repeated_terms(
    quotes: Quotes, earlier: CorporateAction, later: CorporateAction
) -> Finding | None:
    """Rights, buybacks and spin-offs. One file may well list two spin-offs on the same terms."""
    two_children = earlier.other_security_id != later.other_security_id
    if later.type == ActionType.SPIN_OFF and two_children:
        same_terms = (earlier.ratio, earlier.amount) == (later.ratio, later.amount)
        if not same_terms or earlier.file == later.file:
            return None
        remedy = (
            "Both count. If the later file corrects the child, remove the row from the earlier one."
        )
    elif are_alike(earlier.ratio, later.ratio):
        remedy = _REMEDY
    else:
        return None
    error = None
    with suppress(DataError):
        price = price_before(quotes, later)
        error = price / quotes.theoretical_price(later, price) - 1
    message = f"its {later.type} ({later}) is much like {_where(earlier)}"
    return action_warning(later, MarketCode.REPEATED_ACTION, message, remedy, error)
