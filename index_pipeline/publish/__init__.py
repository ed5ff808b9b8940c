"""Daily files, explanations and the report, read from the store."""
