"""What each row must satisfy on its own: its table's pandera schema, and the table's own rules."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.ingest.fault_log import FaultLog, RowFault, mask, shown
from index_pipeline.ingest.parsing.cells import NULL_MARKERS, as_text, bytes_of, is_text
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.reference.iso_codes import MINOR_UNITS
from index_pipeline.schema.table import Column, Table

Columns = dict[str, pa.Array]

_NEEDS = {
    "ratio": ("split", "bonus", "rights", "buyback", "spin_off"),
    "amount": ("dividend", "special_dividend", "rights", "buyback"),
}


def schema_faults(table: Table, columns: Columns, unread: dict[str, np.ndarray]) -> list[RowFault]:
    """Pandera's failures. `unread` marks the cells that are null for a fault already found."""
    from pandera.errors import SchemaErrors  # slow to import, and most commands read no file

    declared = pa.table({name: columns[name] for name in table.by_name if name in columns})
    frame = declared.to_pandas(date_as_object=False, split_blocks=True, use_threads=False)
    try:
        table.pandera.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        faults = []
        for (name, check), cases in errors.failure_cases.groupby(["column", "check"]):
            where = np.zeros(len(frame), bool)
            where[cases["index"].to_numpy(dtype=np.int64)] = True
            if name in unread:
                where &= ~unread[name]
            faults.append(_schema_fault(table.by_name[name], columns[name], check, where))
        return faults
    return []


def table_faults(table: Table, columns: Columns, unread: np.ndarray) -> Iterator[RowFault]:
    """Rules that join several cells, for the rows whose cells could all be read."""
    rules = {"corporate_actions": _actions, "decisions": _decisions, "fx": _fx}
    for fault in rules[table.name](columns) if table.name in rules else ():
        fault.where[unread] = False
        yield fault


def warn_of_shared_blanks(columns: Columns, log: FaultLog) -> None:
    """Ids stay text, so N/A as an issuer makes one company of all who have it."""
    if "issuer_id" in columns:
        for entry in columns["issuer_id"].cast(pa.string()).value_counts().to_pylist():
            if entry["values"] in NULL_MARKERS and entry["counts"] > 1:
                message = f"{entry['counts']} rows share the issuer {shown(entry['values'])}"
                remedy = "If that means none, leave the cells blank."
                log.warn("doubtful_issuer", message, remedy, "issuer_id")


def warn_of_currency_signs(cells: Columns, log: FaultLog) -> None:
    """A sign is dropped, so £1.20 would be 1.2 pence for a share that is quoted in pence."""
    if "close" not in cells or not is_text(cells["close"]):
        return
    text = as_text(cells["close"])
    if (content := bytes_of(text)).isascii() and b"GBP" not in content:
        return
    signed = text.filter(pc.match_substring_regex(text, r"\d.*(£|GBP)|(£|GBP).*\d|\dp$"))
    if len(signed):
        message = f"{shown(signed[0].as_py())} is read in the security's quote currency"
        log.warn("currency_sign", message, "Make sure that it is.", "close")


def _schema_fault(column: Column, values: pa.Array, check: str, where: np.ndarray) -> RowFault:
    def message(place: int) -> str:
        value = values[place].as_py()
        if value is None:
            return "must not be blank"
        rule = "must be a finite number" if check == "not_nullable" else check  # pandas' null: NaN
        return f"{rule}, but is {shown(value)}"

    code, remedy = "bad_value", "Correct it."
    if check == "not_nullable" and column.kind != "number":
        code, remedy = "missing_value", "Fill it in, or remove the row."
    elif column.name == "close":
        code, remedy = "bad_close", "Correct it, or leave it blank if there was no close."
    elif column.bound == "fraction":
        code = "bad_fraction"
        remedy = f"Write 0.8 or 80%; for a column in percent, set `scale` in {SETTINGS_FILE}."
    return RowFault(where, code, column.name, message, remedy)


def _given(columns: Columns, name: str) -> np.ndarray:
    if name not in columns:
        return np.zeros(len(next(iter(columns.values()))), bool)
    return mask(columns[name].is_valid())


def _among(values: pa.Array, *choices: str) -> np.ndarray:
    return mask(pc.is_in(values, pa.array(choices)))


def _actions(columns: Columns) -> Iterator[RowFault]:
    types = columns["type"]

    def fault(where: np.ndarray, column: str, words: str) -> RowFault:
        remedy = "Fill in the action's terms; the data guide says what each type needs."
        return RowFault(
            where, "incomplete_action", column, lambda at: f"type {types[at]} {words}", remedy
        )

    for column, needed_by in _NEEDS.items():
        yield fault(
            _among(types, *needed_by) & ~_given(columns, column), column, f"needs its {column}"
        )
    unpriced, other = ~_given(columns, "amount"), _given(columns, "other_security_id")
    words = "needs the child's price as amount, or the child as other_security_id"
    yield fault(_among(types, "spin_off") & unpriced & ~other, "amount", words)
    words = "needs an amount, or else both a ratio and the acquirer as other_security_id"
    in_shares = other & _given(columns, "ratio")
    yield fault(_among(types, "merger") & unpriced & ~in_shares, "other_security_id", words)
    if "ratio" in columns:
        ratios = columns["ratio"]
        yield RowFault(
            _among(types, "buyback") & mask(pc.greater_equal(ratios, 1.0)),
            "bad_fraction",
            "ratio",
            lambda at: f"a buyback's ratio must be below 1, but is {shown(ratios[at].as_py())}",
            "Write the fraction of shares bought: 0.1 for a tenth.",
        )
    yield from _itself(columns, _among(types, "spin_off", "merger"))


def _decisions(columns: Columns) -> Iterator[RowFault]:
    replaces = _among(columns["action"], "replace")
    yield RowFault(
        replaces & ~_given(columns, "other_security_id"),
        "incomplete_decision",
        "other_security_id",
        lambda _: "replace needs the security that takes the member's value",
        "Fill in other_security_id, or use the action remove.",
    )
    yield from _itself(columns, replaces)


def _itself(columns: Columns, among: np.ndarray) -> Iterator[RowFault]:
    if "other_security_id" in columns:
        same = among & mask(pc.equal(columns["security_id"], columns["other_security_id"]))
        message = "must be another security than security_id"
        yield RowFault(same, "bad_value", "other_security_id", lambda _: message, "Correct it.")


def _fx(columns: Columns) -> Iterator[RowFault]:
    currencies, rates = columns["currency"], columns["usd_per_unit"]

    def minor(place: int) -> str:
        code = currencies[place].as_py()
        return f"{code} takes no rate of its own: it is a hundredth of {MINOR_UNITS[code]}"

    remedy = "Give the rate of the main currency, such as GBP."
    yield RowFault(_among(currencies, *MINOR_UNITS), "bad_rate", "currency", minor, remedy)
    yield RowFault(
        _among(currencies, "USD") & mask(pc.not_equal(rates, 1.0)),
        "bad_rate",
        "usd_per_unit",
        lambda at: f"one USD is 1 USD, not {shown(rates[at].as_py())}",
        "Rates must be against the US dollar. `index-pipeline import` converts the ECB's.",
    )
