"""The built-in ways to restore the scale of the sources, one a file."""
