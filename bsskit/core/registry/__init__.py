"""Parts and methods by name: the hooks, the built-in names, the catalogue and specs."""
