"""The steps that the commands and the Dagster assets share."""
