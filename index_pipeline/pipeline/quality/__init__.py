"""Checks that span rows and tables, and checks of what an index made of them."""
