"""Dagster's entry point. docs/dagster.md lists the environment variables that it reads."""

from index_pipeline.common.garbage import collect_seldom
from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.deployment import Deployment

collect_seldom()
defs = build_definitions(Deployment.from_environment())
