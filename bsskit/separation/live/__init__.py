"""Separation as the sound arrives.

listener    a frame           → whether to learn from it, and the channels that have failed
weigher     a frame           → its weights, by a source model
summary     weighted frames   → a few that stand for all of the past
tracker     those             → filters, by an updater
convolver   samples, filters  → the sources, with a delay shorter than the window
stream      keeps their time
"""
