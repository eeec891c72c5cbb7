"""The built-in starts, one a file."""
