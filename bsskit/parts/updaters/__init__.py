"""The built-in demixing updaters, one a file."""
