"""Reading and writing sound and guides, in constant memory and never half-way."""
