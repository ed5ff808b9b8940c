"""Every finding's code, declared once with its severity and its line in docs/findings.md.

There is one module per subject. To add a code, add a member there and run `make docs`. The code is
the member's name in lower case.
"""
