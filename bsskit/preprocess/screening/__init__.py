"""Finding the channels that are microphones of their own."""
