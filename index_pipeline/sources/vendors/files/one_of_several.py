"""Takes one index, variant or series from a file that has several."""

from collections.abc import Mapping, Sequence

from index_pipeline.common.formatting import some_of
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.refusal import Refusal, either


def rows_of_one(
    download: Download, rows: list[int], columns: Sequence[int], flag: str, what: str
) -> tuple[list[int], list[str]]:
    """Keep the rows of the one that `flag` names in any of the columns, and name the others.

    The first column tells them apart. `what` they have is for the refusal, such as holdings.
    """
    owners = dict(zip(rows, download.texts(columns[0], rows), strict=True)) if columns else {}
    names: dict[str, set[str]] = {}
    for row, owner in owners.items():
        if owner:
            names.setdefault(owner, set()).update(download.cell(row, each) for each in columns)
    if len(names) < 2:
        return rows, []
    meant = named_by(download, flag, names, what)
    if unnamed := [row + 1 for row, owner in owners.items() if not owner]:
        download.remarks.warn(
            f"{len(unnamed):,} row(s) do not say whose {what} they have, and are left out: row "
            f"{some_of(unnamed)}. If any is of {meant}, fill that in and import with --replace."
        )
    return [row for row in rows if owners[row] == meant], sorted(names.keys() - {meant})


def named_by(download: Download, flag: str, names: Mapping[str, set[str]], what: str) -> str:
    """Choose the one among whose names is the value of `flag`, or else ask for it."""
    wanted = str(getattr(download.options, flag.removeprefix("--"))).casefold()
    meant = [owner for owner, own in names.items() if wanted in map(str.casefold, own)]
    if len(meant) != 1:
        message = f"has the {what} of {some_of(sorted(names))}. Pass {flag} with one of these."
        raise Refusal(message, either(flag, sorted(names)))
    return meant[0]
