"""Gradient-based local solves, and the test of where they end."""
