"""Findings: the errors and warnings that checks report, and the catalogue of their codes."""
