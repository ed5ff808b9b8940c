"""The first pass: who is in the index, and every entry and exit."""
