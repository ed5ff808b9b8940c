"""The second pass: target weights, and the index shares that they give. It reads no level.

`weights_pass.run_weights` is the entry point.
"""
