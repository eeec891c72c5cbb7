"""The built-in mixers, one a file."""
