"""Opens text, Excel and Parquet files as sheets of cells."""
