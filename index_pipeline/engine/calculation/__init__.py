"""The third pass: index shares, divisors and levels. It knows no screen and no cap.

`levels.run_levels` is the entry point.
"""
