"""Retention curves, permeability tests and the column solver. Everything is in SI."""
