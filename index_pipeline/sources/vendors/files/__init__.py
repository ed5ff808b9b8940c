"""Reads the files that vendors offer for download."""
