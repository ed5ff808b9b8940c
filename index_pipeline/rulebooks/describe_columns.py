"""A rulebook's derived columns and Python steps in plain words."""

from index_pipeline.common.formatting import counted
from index_pipeline.rulebooks.columns import CumulativeAt, DerivedColumn, Formula
from index_pipeline.rulebooks.conditions import in_words
from index_pipeline.rulebooks.describe_weighting import ranking_in_words
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.steps import PythonStep
from index_pipeline.rulebooks.windows import Dividends, Frequency, Return, Volatility, Window

_OWN_PART = {
    CumulativeAt.BEFORE: "before it",
    CumulativeAt.MIDDLE: "up to its middle",
    CumulativeAt.AFTER: "up to and including it",
}


def column_in_words(name: str, rules: Rules) -> str:
    """Say how one of a rulebook's `columns` is worked out."""
    column = rules.columns[name]
    if column.series:
        return f"the latest value of the series {column.series}"
    if column.member_of:
        return f"whether it is {'picked by' if column.pending else 'in'} {column.member_of}"
    if column.compounded:
        return _return(column.compounded)
    if column.volatility:
        return _volatility(column.volatility)
    if column.beta:
        returns = f"{_frequency(column.beta.every)} returns {_window(column.beta)}"
        return f"the beta against {column.beta.against} of {returns}"
    if column.is_of_the_past:
        return _of_the_past(column)
    if column.dividends:
        return _dividends(column.dividends)
    if not column.is_across_securities:
        return _arithmetic(column)
    parts = [python_step_in_words(column) if column.python else _statistic(column)]
    if column.level:
        parts.append(f"with the listings of each {column.level} added up")
    if column.per:
        parts.append(f"for each {column.per}")
    return ", ".join([*parts, _scope(name, rules)])


def python_step_in_words(step: PythonStep) -> str:
    """Name a Python step, and what it receives beside its columns."""
    received = []
    if step.receives.review:
        received.append("the review's kind and days")
    if step.receives.passed:
        received.append("all that passed the screens")
    if step.receives.weights:
        received.append("the index's weights")
    returns = step.receives.returns
    if returns:
        received.append(f"{_frequency(returns.every)} returns {_window(returns)}")
    words = f"the Python step {step.python}"
    return f"{words}, which receives {' and '.join(received)}" if received else words


def _arithmetic(column: DerivedColumn) -> str:
    terms = column.terms
    match column.formula:
        case Formula.SUM:
            factors = (column.sum or {}).items()
            return " + ".join(term if by == 1 else f"{by:g} × {term}" for term, by in factors)
        case Formula.PRODUCT:
            return " × ".join(terms)
        case Formula.RATIO:
            return " / ".join(terms)
        case Formula.MIN:
            return f"the least of {', '.join(terms)}"
        case Formula.MAX:
            return f"the greatest of {', '.join(terms)}"
        case Formula.CLIP:
            return f"{terms[0]}, kept between {terms[1]} and {terms[2]}"
        case Formula.POWER:
            return f"{terms[0]} to the power of {terms[1]}"
        case Formula.LOG:
            return f"the natural logarithm of {terms[0]}"
        case Formula.IF:
            return f"{column.then} if {in_words(column.when)}, else {column.otherwise}"
    return ", or where blank ".join(column.choices)


def _of_the_past(column: DerivedColumn) -> str:
    unit = "month end" if column.months else f"{column.named_kind or ''} review".strip()
    before = f"{counted(column.steps_back, unit)} before"
    if column.earlier:
        return f"{column.earlier} as it was {before}"
    return f"how often {in_words(column.times)} held, in this review and {before}"


def _statistic(column: DerivedColumn) -> str:
    measure, ranking = column.measure, ranking_in_words(column.ranking)
    return {
        Formula.RANK: f"the rank {ranking}",
        Formula.PERCENTILE: f"the rank {ranking}, over the number ranked",
        Formula.COUNT: f"the number that have a {measure}" if measure else "the number",
        Formula.TOTAL: f"the total {measure}",
        Formula.SHARE: f"its share of the total {measure}",
        Formula.CUMULATIVE: f"the share of the total {measure} {_OWN_PART[column.at]}, {ranking}",
        Formula.VALUE: f"the {measure} at rank {column.at_rank} {ranking}",
        Formula.ZSCORE: f"the z-score of {measure}",
    }[column.formula]


def _scope(name: str, rules: Rules) -> str:
    screens = list(rules.screens)[: rules.column_plan.screens_to_pass(name)]
    among = rules.columns[name].among
    words = f"among those still in after {screens[-1]}" if screens else "among the whole universe"
    return f"{words} with {in_words(among)}" if among else words


def _frequency(every: Frequency) -> str:
    return "weekly" if every is Frequency.WEEK else "daily"


def _window(window: Window) -> str:
    unit = "month" if window.months else "session"
    words = f"over {counted(window.length, unit)}"
    if window.least_length < window.length:
        words += f" (at least {window.least_length})"
    if window.months_skipped:
        words += f" to {counted(window.months_skipped, 'month')} before the selection"
    if window.dividends:
        words += ", with dividends"
    return f"{words}, in the {window.currency} currency"


def _return(window: Return) -> str:
    words = f"the return {_window(window)}"
    return f"{words}, less the rate {window.less_rate}" if window.less_rate else words


def _dividends(window: Dividends) -> str:
    words = f"the ordinary dividends a share over {counted(window.months, 'month')}"
    if window.skip:
        words += f" to {counted(window.skip, 'month')} before the selection"
    return f"{words}, adjusted for splits, in the index currency"


def _volatility(window: Volatility) -> str:
    return f"the yearly volatility of {_frequency(window.every)} returns {_window(window)}"
