"""Separating block by block, where the sources may move."""
