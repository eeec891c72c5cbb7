"""Scoring separated sources."""
