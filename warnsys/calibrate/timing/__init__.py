"""Timing a site: learning from a long record how rare its hazard index is, and what follows it."""
