"""From a user's NumPy function to a straight-line program."""
