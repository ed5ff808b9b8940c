"""Calendars, FX, prices and the universe as of a day."""
