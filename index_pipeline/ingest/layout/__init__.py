"""Finds the header, the records and the footer of a sheet."""
