"""A file that cannot be imported as it was asked for, and the flags that may change that."""

from collections.abc import Iterable, Sequence

from index_pipeline.common.errors import PipelineError

Flags = Sequence[str]  # as on the command line, such as ("--closes", "as-traded")
DROPPED = "\0"  # as a flag's value: the way is to do without that flag


class Refusal(PipelineError):
    """`ways` are worth a try. The command tries each, and shows only those that work."""

    def __init__(self, message: str, ways: Iterable[Flags] = ()) -> None:
        super().__init__(message)
        self.ways = list(ways)


def either(flag: str, values: Iterable[str]) -> list[Flags]:
    """Make a way of each value that a flag could have."""
    return [(flag, value) for value in values]


def without(flag: str) -> Flags:
    """Make the way of leaving out a flag that was typed."""
    return flag, DROPPED
