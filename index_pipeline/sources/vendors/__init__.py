"""Brings vendors' data into the data folder, for `import` and `fetch`."""
