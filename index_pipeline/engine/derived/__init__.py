"""Calculates an index from the levels of its parents: no shares, no divisor and no store.

`sources` looks up levels and rates, `start` finds the first day, `levels` takes the steps, and
`checks` says what is doubtful in them. See docs/derived-indices.md.
"""
