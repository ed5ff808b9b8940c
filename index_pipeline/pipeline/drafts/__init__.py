"""Drafts: what the universe, selection and weights passes gave, stored for the next step to read.

A draft is named by a hash of all that it read, so one that is stale is simply not found. It is no
part of any commit: only the commit of the levels publishes, and it takes the same rows with it.
"""
