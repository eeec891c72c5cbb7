"""Cancelling a loudspeaker's echo."""
