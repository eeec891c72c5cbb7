"""The interfaces of the parts, the loop that alternates them, and the registry that names them."""
