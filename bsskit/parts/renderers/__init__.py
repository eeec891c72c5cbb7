"""The built-in renderers, one a file."""
