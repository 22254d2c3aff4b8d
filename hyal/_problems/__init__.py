"""Registered problems with known optima."""
