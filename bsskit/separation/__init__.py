"""From settings and a recording to the sources. `run.py` is the way in."""
