"""Names, settings and configurations: how a string becomes a component."""
