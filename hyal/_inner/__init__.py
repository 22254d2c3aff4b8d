"""The evolutionary searches that minimize the Augmented Lagrangian."""
