"""Runs the three passes in turn, and decides where an index begins. It writes nothing."""
