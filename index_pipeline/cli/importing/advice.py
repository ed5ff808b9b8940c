"""Finds the commands that would import a refused file, by trying the flags that it proposes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from click.core import ParameterSource

from index_pipeline.cli.importing.flags import options_from
from index_pipeline.cli.terminal import quoted_for_shell
from index_pipeline.common.errors import PipelineError
from index_pipeline.sources.vendors.files.importer import ImportOutcome, import_files
from index_pipeline.sources.vendors.refusal import DROPPED, Flags

_MOST_STEPS = 4  # a file may lack an encoding, a column, an index and a date
_MOST_TRIALS = 16  # in each step
_MOST_SHOWN = 4
_STAND_INS = {"YYYY-MM-DD": "2000-01-03", "CODE": "USD"}  # for what only the user can know


def refusal_text(outcome: ImportOutcome) -> str:
    """Say why a file was refused, and which whole commands would import it."""
    commands = _working_commands(outcome.path, outcome.ways)
    lead = "This imports it, if it says what is true:"
    if len(commands) > 1:
        lead = "Each of these imports it. Take the one that says what is true:"
    advice = [lead, *(f"  {command}" for command in commands)] if commands else []
    return "\n".join([f"{outcome.path.name}: {outcome.failure}", *advice])


def _working_commands(path: Path, ways: Sequence[Flags]) -> list[str]:
    """Give the shortest commands that work: the one that was typed, changed in some of `ways`."""
    context = click.get_current_context()
    typed = list(_typed_flags(context))
    candidates = [_with(typed, way) for way in ways]
    tried = [typed]
    working: list[str] = []
    for _ in range(_MOST_STEPS):
        further, is_settled = [], False
        for flags in candidates[:_MOST_TRIALS]:
            if flags in tried or len(working) == _MOST_SHOWN:
                continue
            tried.append(flags)
            words = [word for flag in flags for word in flag]
            more = _trial(context.command, path, [_STAND_INS.get(word, word) for word in words])
            if more is None:
                quoted = " ".join(map(quoted_for_shell, [str(path), *words]))
                working.append(f"index-pipeline import {quoted}")
                # To leave out a flag or a column is easy, and must not hide a longer, true way.
                is_settled |= any(not flag[-1].endswith("=") for flag in {*flags} - {*typed})
            further += [_with(flags, way) for way in more or ()]
        if is_settled:
            break
        candidates = further
    return working


def _trial(command: click.Command, path: Path, words: list[str]) -> Sequence[Flags] | None:
    """Try flags on a file, and write nothing. Give None if they work, or else ways to go on."""
    try:
        stated = command.make_context("import", [*words, "--", str(path)]).params
        paths, data = stated.pop("files"), stated.pop("data")
        [tried] = import_files(paths, data, options_from(stated | {"dry_run": True}))
    except (click.UsageError, PipelineError):
        return []
    return tried.ways if tried.failure else None


def _typed_flags(context: click.Context) -> Iterator[tuple[str, ...]]:
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if not isinstance(option, click.Option) or source is not ParameterSource.COMMANDLINE:
            continue
        flag, value = option.opts[0], context.params[option.name or ""]
        if option.is_flag:
            yield (flag,)
        elif option.multiple:
            sign = "=" if flag == "--map" else ":"
            yield from ((flag, f"{key}{sign}{each}") for key, each in value.items())
        else:
            yield flag, str(value.date() if flag == "--date" else value)


def _with(flags: list[tuple[str, ...]], way: Flags) -> list[tuple[str, ...]]:
    """Add some flags, each in place of any that says the same thing otherwise."""
    starts = [place for place, word in enumerate(way) if word.startswith("--")]
    added = [tuple(way[a:b]) for a, b in zip(starts, [*starts[1:], len(way)], strict=False)]
    added = [flag for flag in added if flag not in flags]

    def subject(flag: tuple[str, ...]) -> tuple[str, ...]:
        return (flag[0], flag[1].rpartition("=")[0]) if flag[0] == "--map" else flag[:1]

    kept = [flag for flag in flags if subject(flag) not in map(subject, added)]
    return kept + [flag for flag in added if DROPPED not in flag]
