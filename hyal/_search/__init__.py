"""A whole search: restarts, the shared budget, and the verdict."""
