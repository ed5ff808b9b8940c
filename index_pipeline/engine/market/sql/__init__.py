"""Runs the SQL models of dbt_like_sql/."""
