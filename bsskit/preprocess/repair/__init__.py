"""Repairing microphones that fail or change."""
