"""What only Dagster's steps find."""

from index_pipeline.common.findings.code import FindingCode, error


class OrchestrationCode(FindingCode):
    """Runs."""

    UNIVERSE_SCHEMA = error(
        "In Dagster, the universe repeats a security, or has a missing or invalid column"
    )
