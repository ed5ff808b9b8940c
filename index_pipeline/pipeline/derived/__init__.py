"""Runs, restates and verifies indices that are calculated from the levels of others."""
