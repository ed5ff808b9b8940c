"""Dagster's entry point. docs/dagster.md lists the environment variables that it reads."""

from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.settings import Settings

defs = build_definitions(Settings.from_environment())
