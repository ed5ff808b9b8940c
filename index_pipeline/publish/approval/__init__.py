"""Signing off what is issued, with SSH keys."""
