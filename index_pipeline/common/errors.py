"""Errors whose message is meant for the user, and is shown without a traceback."""

import difflib
from collections.abc import Iterable

from index_pipeline.common.findings.finding import Finding, describe

REPAIR_ADVICE = "Run `index-pipeline repair`, which mends it or says how else to go on."


class PipelineError(Exception):
    """The base of every error that index-pipeline raises on purpose."""


class RulebookError(PipelineError):
    """A rulebook cannot be loaded."""


class StoreError(PipelineError):
    """A store cannot be read or written."""


class DamagedStore(StoreError):
    """A file of a store is lost, or is not as it was written."""

    def __str__(self) -> str:
        return f"The store is damaged: {self.args[0]}. {REPAIR_ADVICE}"


class DataError(PipelineError):
    """The data do not allow a right result. `findings` says why."""

    def __init__(self, findings: Iterable[Finding]) -> None:
        self.findings = list(findings)
        super().__init__(self.findings)

    def __str__(self) -> str:
        return describe(self.findings, most=50)


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """Suggest the closest known word, to end a message with. Gives '' if none is close."""
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def internal_error_message(error: Exception) -> str:
    """Tell the user about an exception that is a fault of the program, and not of their input."""
    return (
        f"index-pipeline hit an unexpected error ({type(error).__name__}: {error}). "
        "Please report it. "
        "Set INDEX_PIPELINE_DEBUG=1 to see the traceback."
    )
