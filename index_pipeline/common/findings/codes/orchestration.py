"""What only Dagster's steps find."""

from index_pipeline.common.findings.code import FindingCode, error


class OrchestrationCode(FindingCode):
    """Steps in Dagster.

    These belong to one index, and the other indices go on.
    """

    UNIVERSE_SCHEMA = error(
        "The universe repeats a security, or a column that the rulebook reads is missing, of "
        "another kind or out of bounds"
    )
