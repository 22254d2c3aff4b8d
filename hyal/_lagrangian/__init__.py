"""The Augmented Lagrangian loop and its strategies."""
