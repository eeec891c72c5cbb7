"""Comparing methods on many cases."""
