"""Figures, drawn without pyplot so that no window opens and no global setting changes."""
