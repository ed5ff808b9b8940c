"""Small helpers that know nothing of indices."""
