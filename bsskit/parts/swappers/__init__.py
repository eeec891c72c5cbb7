"""The built-in swappers."""
