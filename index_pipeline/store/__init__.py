"""Immutable Parquet files under a chain of manifests."""
