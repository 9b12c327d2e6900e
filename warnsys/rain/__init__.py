"""Readings, their formats and checks; rain fields and indices."""
