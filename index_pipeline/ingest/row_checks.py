"""What each row must satisfy on its own: its table's pandera schema, and the table's own rules."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, EXITS, SPLITS, ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.common.reference.terms import ActionStatus, DecisionType
from index_pipeline.common.schema.inputs import CORPORATE_ACTIONS
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.common.schema.validation import MUST_NOT_BE_BLANK, failures_of
from index_pipeline.ingest.fault_log import FaultLog, RowFault, mask, shown
from index_pipeline.ingest.parsing.cells import NULL_MARKERS, as_text, bytes_of, is_text
from index_pipeline.ingest.settings import SETTINGS_FILE

ColumnsByName = dict[str, pa.Array]
_ROWS_SHOWN = 20


def schema_faults(
    table: Table, columns: ColumnsByName, unread: dict[str, np.ndarray]
) -> list[RowFault]:
    """Check each cell against its column's declaration: blanks, bounds and choices.

    `unread` marks the cells that are null because they could not be read, which is reported
    already.
    """
    count = max(map(len, columns.values()), default=0)
    broken: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(count, bool))
    for failure in failures_of(table, pa.table(columns)):
        if failure.position is not None:  # a missing column is found with the header
            broken[failure.column, failure.rule][failure.position] = True
    faults = []
    for (name, rule), where in sorted(broken.items()):
        if name in unread:
            where[unread[name]] = False
        faults.append(_schema_fault(table.by_name[name], columns[name], rule, where))
    return faults


def table_faults(table: Table, columns: ColumnsByName, unread: np.ndarray) -> Iterator[RowFault]:
    """Check the rules that join several cells of a row, except in the `unread` rows."""
    rules = {
        "corporate_actions": _action_faults,
        "decisions": _decision_faults,
        "constituents": _constituent_faults,
        "fx": _fx_faults,
        "overrides": _override_faults,
    }
    if table.name not in rules:
        return
    if table.name == "corporate_actions" and "status" in columns:
        unread = unread | _among(columns["status"], ActionStatus.CANCELLED)  # it needs no terms
    for fault in rules[table.name](columns):
        fault.where[unread] = False
        yield fault


def warn_of_unused_terms(
    table: Table, columns: ColumnsByName, rows: np.ndarray, log: FaultLog
) -> None:
    """Warn of a term that its row's decision or action does not take. `rows` are their numbers."""
    for column, is_unused, remedy in _unused_terms(table, columns):
        unused = rows[is_unused & _given(columns, column)]
        if len(unused):
            more = " and more" if len(unused) > _ROWS_SHOWN else ""
            message = f"has no effect in row {', '.join(map(str, unused[:_ROWS_SHOWN]))}{more}"
            log.warn(FileCode.UNUSED_TERM, message, remedy, column)


def _unused_terms(table: Table, columns: ColumnsByName) -> Iterator[tuple[str, np.ndarray, str]]:
    """Give each term, the rows that would not use it, and what to do about them."""
    if table.name == "decisions":
        remedy = "Only add takes a weight. Leave it blank, or use that action."
        yield "weight", ~_among(columns["action"], DecisionType.ADD), remedy
    if table.name != "corporate_actions":
        return
    types = columns["type"]
    pays_cash = _among(types, *CASH_PAYMENTS)
    yield "withholding_rate", ~pays_cash, "Only a payment of cash is taxed."
    cash_exits = [each for each in EXITS if each != ActionType.MERGER]
    remedy = "An acquisition or other exit is paid in cash. If holders get shares, write merger."
    yield "ratio", _among(types, *cash_exits) & ~_given(columns, "amount"), remedy
    if "ratio" in columns and "amount" in columns:
        # Vendors fill an empty ratio with 0 or 1, and an empty amount with 0.
        has_both = _given(columns, "ratio") & _given(columns, "amount")
        remedy = "Cash and new shares are two rows: a dividend, and a bonus or split."
        yield "ratio", has_both & pays_cash & ~_among(columns["ratio"], 0.0, 1.0), remedy
        yield "amount", has_both & _among(types, *SPLITS) & ~_among(columns["amount"], 0.0), remedy


def warn_of_placeholder_issuers(columns: ColumnsByName, log: FaultLog) -> None:
    """Warn where rows share an issuer such as N/A, which would make one company of them."""
    if "issuer_id" in columns:
        for entry in columns["issuer_id"].cast(pa.string()).value_counts().to_pylist():
            if entry["values"] in NULL_MARKERS and entry["counts"] > 1:
                message = f"{entry['counts']} rows share the issuer {shown(entry['values'])}"
                remedy = "They count as one company. If the issuer is not known, leave it blank."
                log.warn(FileCode.DOUBTFUL_ISSUER, message, remedy, "issuer_id")


def warn_of_currency_signs(cells: ColumnsByName, log: FaultLog) -> None:
    """Warn of closes written in pounds or pence.

    The sign is dropped, so £1.20 would be 1.2 pence for a share that is quoted in pence.
    """
    if "close" not in cells or not is_text(cells["close"]):
        return
    text = as_text(cells["close"])
    content = bytes_of(text)
    if content.isascii() and b"GBP" not in content:
        return
    signed = text.filter(pc.match_substring_regex(text, r"\d.*(£|GBP)|(£|GBP).*\d|\dp$"))
    if len(signed):
        message = (
            f"the currency sign of {shown(signed[0].as_py())} is ignored: "
            "the number is read in the security's quote currency"
        )
        log.warn(
            FileCode.CURRENCY_SIGN,
            message,
            "Check that `currency` in securities is GBP for pounds and GBX for pence.",
            "close",
        )


def _schema_fault(column: Column, values: pa.Array, rule: str, where: np.ndarray) -> RowFault:
    def message(place: int) -> str:
        value = values[place].as_py()
        return rule if value is None else f"{rule}, but is {shown(value)}"

    code = FileCode.BAD_VALUE
    remedy = "Correct it."
    if rule == MUST_NOT_BE_BLANK and column.kind != "number":
        code = FileCode.MISSING_VALUE
        remedy = "Fill it in, or remove the row."
    elif column.name == "close":
        code = FileCode.BAD_CLOSE
        remedy = "Correct it, or leave it blank if there was no close."
    elif column.bound == "fraction":
        code = FileCode.BAD_FRACTION
        remedy = f"Write 0.8 or 80%; for a column in percent, set `scale` in {SETTINGS_FILE}."
    return RowFault(where, code, column.name, message, remedy)


def _given(columns: ColumnsByName, name: str) -> np.ndarray:
    if name not in columns:
        return np.zeros(len(next(iter(columns.values()))), bool)
    return mask(columns[name].is_valid())


def _among(values: pa.Array, *choices: str | float) -> np.ndarray:
    return mask(pc.is_in(values, pa.array(choices)))


def _action_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    types = columns["type"]

    def fault(where: np.ndarray, column: str, words: str) -> RowFault:
        remedy = "Fill in the action's terms; docs/data.md says what each type needs."
        return RowFault(
            where,
            FileCode.INCOMPLETE_ACTION,
            column,
            lambda at: f"type {types[at]} {words}",
            remedy,
        )

    for column in CORPORATE_ACTIONS.by_name:
        needed_by = [each for each in ActionType if column in each.definition.required_terms]
        if needed_by:
            lacks_term = _among(types, *needed_by) & ~_given(columns, column)
            if column == "amount":  # until it is confirmed, a dividend may have only its estimate
                lacks_term &= _given(columns, "confirmed_on") | ~_given(columns, "estimate")
            yield fault(lacks_term, column, f"needs its {column}")

    # A spin-off and a merger can each be stated in two ways, so no single term is required.
    has_amount = _given(columns, "amount")
    has_other = _given(columns, "other_security_id")
    words = "needs the child's price as amount, or the child as other_security_id"
    yield fault(_among(types, ActionType.SPIN_OFF) & ~has_amount & ~has_other, "amount", words)
    words = "needs an amount, or else both a ratio and the acquirer as other_security_id"
    is_in_shares = has_other & _given(columns, "ratio")
    is_merger = _among(types, ActionType.MERGER)
    yield fault(is_merger & ~has_amount & ~is_in_shares, "other_security_id", words)
    # Taken for its cash alone, it would drop the value of the shares.
    words = "has a ratio as well as an amount, and so needs the acquirer as other_security_id"
    has_both = has_amount & _given(columns, "ratio")
    yield fault(is_merger & has_both & ~has_other, "other_security_id", words)
    yield RowFault(
        _among(types, ActionType.ACQUISITION) & has_both & has_other,
        FileCode.INCOMPLETE_ACTION,
        "ratio",
        lambda _: "an acquisition or takeover is paid in cash, so its shares would be left out",
        "If holders get shares, write merger, with the ratio, the acquirer and any cash as amount. "
        "If not, leave the ratio blank.",
    )
    if "ratio" in columns:
        ratios = columns["ratio"]
        yield RowFault(
            _among(types, ActionType.BUYBACK) & mask(pc.greater_equal(ratios, 1.0)),
            FileCode.BAD_FRACTION,
            "ratio",
            lambda at: f"a buyback's ratio must be below 1, but is {shown(ratios[at].as_py())}",
            "Write the fraction of shares bought: 0.1 for a tenth.",
        )
    yield from _estimate_faults(columns)
    yield from _self_reference_faults(
        columns, _among(types, ActionType.SPIN_OFF, ActionType.MERGER)
    )


def _estimate_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    if "estimate" not in columns:
        return
    yield RowFault(
        _given(columns, "estimate") & ~_among(columns["type"], ActionType.DIVIDEND),
        FileCode.BAD_VALUE,
        "estimate",
        lambda _: "only an ordinary dividend can go ex on an estimate",
        "Leave it blank. To put another action right, correct it and restate.",
    )
    if "amount" in columns:
        is_other = mask(pc.not_equal(columns["amount"], columns["estimate"]))
        yield RowFault(
            is_other & ~_given(columns, "confirmed_on"),
            FileCode.INCOMPLETE_ACTION,
            "confirmed_on",
            lambda _: "is needed, since the amount differs from the estimate",
            "Give the day on which the difference is to be credited.",
        )


def _override_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    if "until" in columns:
        is_early = mask(pc.less(columns["until"], columns["date"]))
        message = "must not be before date"
        yield RowFault(is_early, FileCode.BAD_VALUE, "until", lambda _: message, "Correct it.")


def _decision_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    replaces = _among(columns["action"], DecisionType.REPLACE)
    yield RowFault(
        replaces & ~_given(columns, "other_security_id"),
        FileCode.INCOMPLETE_DECISION,
        "other_security_id",
        lambda _: "replace needs the security that takes the member's value",
        "Fill in other_security_id, or use the action remove.",
    )
    yield from _self_reference_faults(columns, replaces)
    adds = _among(columns["action"], DecisionType.ADD)
    yield RowFault(
        adds & ~_given(columns, "weight"),
        FileCode.INCOMPLETE_DECISION,
        "weight",
        lambda _: "add needs the weight that the security gets",
        "Fill in weight, as 0.02 or 2%. To let it into the next review instead, use include.",
    )
    if "weight" in columns:
        weights = columns["weight"]
        yield RowFault(
            adds & mask(pc.or_(pc.equal(weights, 0.0), pc.equal(weights, 1.0))),
            FileCode.BAD_FRACTION,
            "weight",
            lambda at: f"must be above 0 and below 1, but is {shown(weights[at].as_py())}",
            "Write 0.01 or 1% for one percent. To take a member out, use the action remove.",
        )


def _constituent_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    yield RowFault(
        ~_given(columns, "index_shares") & ~_given(columns, "weight"),
        FileCode.MISSING_VALUE,
        "index_shares",
        lambda _: "needs index_shares or weight",
        "Fill in one of the two, or remove the row.",
    )


def _self_reference_faults(columns: ColumnsByName, among: np.ndarray) -> Iterator[RowFault]:
    if "other_security_id" in columns:
        same = among & mask(pc.equal(columns["security_id"], columns["other_security_id"]))
        message = "must not be the same as security_id"
        yield RowFault(
            same, FileCode.BAD_VALUE, "other_security_id", lambda _: message, "Correct it."
        )


def _fx_faults(columns: ColumnsByName) -> Iterator[RowFault]:
    currencies = columns["currency"]
    rates = columns["usd_per_unit"]

    def minor(place: int) -> str:
        code = currencies[place].as_py()
        return f"{code} takes no rate of its own: it is a fixed part of {MINOR_UNITS[code]}"

    remedy = "Give the rate of the main currency, such as GBP."
    yield RowFault(_among(currencies, *MINOR_UNITS), FileCode.BAD_RATE, "currency", minor, remedy)
    yield RowFault(
        _among(currencies, "USD") & mask(pc.not_equal(rates, 1.0)),
        FileCode.BAD_RATE,
        "usd_per_unit",
        lambda at: f"one USD is 1 USD, not {shown(rates[at].as_py())}",
        "Rates must be against the US dollar. `index-pipeline import` converts the ECB's.",
    )
