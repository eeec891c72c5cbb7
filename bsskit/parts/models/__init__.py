"""The built-in source models, one a file."""
