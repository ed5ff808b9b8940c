"""Reading the data folder: files in, typed and validated rows out."""
