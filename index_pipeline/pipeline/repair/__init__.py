"""`repair`: brings back the lost and damaged files of a store.

The commit that wrote a file is worked out again. What comes out with the recorded hash is put back.
Another release of this package or of pyarrow writes other bytes, so a file may also get a stand-in,
if there is other evidence that it holds the same. `repair_store.py` has the order of the work.
"""
