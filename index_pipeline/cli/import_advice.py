"""Finds the commands that would import a refused file, by trying the flags that it proposes."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import click
from click.core import ParameterSource

from index_pipeline.cli.terminal import quoted_for_shell

Flags = Sequence[str]
# Tries flags on the file, and writes nothing. Gives None if they work, or else flags to add.
Trial = Callable[[list[str]], Sequence[Flags] | None]

_MOST_STEPS = 4  # a file may lack an encoding, a column, an index and a date
_MOST_TRIALS = 16  # in each step
_MOST_SHOWN = 4
_STAND_INS = {"YYYY-MM-DD": "2000-01-03"}  # for what only the user can know


def working_commands(
    context: click.Context, path: Path, ways: Sequence[Flags], trial: Trial
) -> list[str]:
    """Give the shortest commands that work: the one that was typed, with some of `ways` added."""
    typed = list(_typed_flags(context))
    candidates = [_with(typed, way) for way in ways]
    tried = [typed]
    for _ in range(_MOST_STEPS):
        working: list[str] = []
        further = []
        for flags in candidates[:_MOST_TRIALS]:
            if flags in tried or len(working) == _MOST_SHOWN:
                continue
            tried.append(flags)
            words = [word for flag in flags for word in flag]
            more = trial([_STAND_INS.get(word, word) for word in words])
            if more is None:
                quoted = " ".join(map(quoted_for_shell, [str(path), *words]))
                working.append(f"index-pipeline import {quoted}")
            further += [_with(flags, way) for way in more or ()]
        if working:
            return working
        candidates = further
    return []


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

    return [flag for flag in flags if subject(flag) not in map(subject, added)] + added
