"""What the public functions need to serve a notebook: Python objects in, DataFrames out."""
