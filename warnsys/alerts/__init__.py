"""Zones, metrics, level rules and messages."""
