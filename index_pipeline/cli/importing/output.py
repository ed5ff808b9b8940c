"""Prints what an import has written, and its notes and warnings."""

import textwrap
from collections import defaultdict
from pathlib import Path

import click

from index_pipeline.common.formatting import some_of
from index_pipeline.sources.vendors.files.importer import ImportOutcome, currencies_without_rates

_MOST_LINES = 8  # of written files, under each imported one


def show_rows(outcome: ImportOutcome, dry_run: bool) -> None:
    """Print what a file held, and how many rows each of the folder's files got."""
    click.echo(f"{outcome.path.name}: {outcome.plan.summary}")
    lines = []
    for file in outcome.plan.files:
        counts = {
            "to add" if dry_run else "added": file.added,
            "to change" if dry_run else "changed": len(file.rows) - file.added,
            "there already": file.unchanged,
        }
        done = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        if file.table == "doubts" and len(file.removed) > file.added:
            done = ", ".join(filter(None, (done, f"{len(file.removed) - file.added:,} settled")))
        if done:
            lines.append(f"  {file.name}: {done}")
    if len(lines) > _MOST_LINES:
        hidden = f"  ... and {len(lines) - _MOST_LINES:,} more files"
        lines = [*lines[: _MOST_LINES - 1], hidden, lines[-1]]
    for line in lines:
        click.echo(line)


def show_missing_rates(data: Path) -> None:
    """Name the currencies that the folder uses and has no rates for."""
    missing = currencies_without_rates(data)
    if missing:
        line = (
            f"note: fx has no rates for {', '.join(missing)}, so an index in another currency, "
            "such as the one in USD that `init` writes, will stop. Import rates, such as the ECB's "
            "eurofxref-hist.zip, or give the rulebook the securities' own currency."
        )
        _echo_wrapped(line)


def show_remarks(outcomes: list[ImportOutcome], warnings: bool) -> None:
    """Print each note, or each warning, once, with the securities or files that it is about."""
    subjects_by_note: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        for note in outcome.plan.remarks:
            if note.is_warning == warnings:
                subjects_by_note[note.text].append(note.security_id or outcome.path.name)
        for file in outcome.plan.files:
            if file.kept and not warnings:
                text = (
                    f"{len(file.kept):,} value(s) differ from the folder's, which are kept. Pass "
                    f"--replace to take the file's. The first is {file.kept[0]}."
                )
                subjects_by_note[text].append(outcome.path.name)
    for text, repeated in subjects_by_note.items():
        kind = "warning" if warnings else "note"
        _echo_wrapped(f"{kind}: {some_of(dict.fromkeys(repeated))}: {text}")


def _echo_wrapped(line: str) -> None:
    click.echo(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False), err=True)
