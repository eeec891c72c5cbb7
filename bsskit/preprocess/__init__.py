"""From files or arrays to a mixture that is fit to separate. `pipeline.py` has the order."""
