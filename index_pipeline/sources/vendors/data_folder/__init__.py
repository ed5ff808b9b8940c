"""Adds rows to the data folder without losing what it holds."""
