"""The HTML report: an overview, and a factsheet per index."""

from index_pipeline.publish.report.pages import write_report

__all__ = ["write_report"]
