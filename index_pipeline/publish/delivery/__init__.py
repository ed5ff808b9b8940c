"""Sending what is issued to those who are entitled to it."""
