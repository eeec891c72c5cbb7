"""Joining the files into which a recorder has split a take."""
