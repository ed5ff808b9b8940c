"""Turns cells into numbers, dates, flags and codes."""
