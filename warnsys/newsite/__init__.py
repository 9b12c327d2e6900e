"""A whole site from a point on the map: its ground, its rain's history, and its site file."""
