"""Who speaks when, and how many sources there are."""
