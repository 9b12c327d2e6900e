"""Slope-stability early warning from a DEM and live rain gauges."""
