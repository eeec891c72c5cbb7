"""Putting recorders on one clock."""
