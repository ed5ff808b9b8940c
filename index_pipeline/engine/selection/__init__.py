"""The first pass: who is in the index. It reads no weight and no level.

`selection_pass.run_selection` is the entry point.
"""
