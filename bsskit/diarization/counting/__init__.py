"""Counting the positions that sound comes from."""
