"""Zones, their metrics, level rules, and the gate through which levels fall."""
