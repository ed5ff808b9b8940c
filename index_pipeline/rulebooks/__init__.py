"""Rulebooks: the YAML files that define indices, and the typed model they load into."""
