"""Guides as files: RTTM, and Audacity's labels."""
