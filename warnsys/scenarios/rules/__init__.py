"""Operating rules: the rain that brings each level in each zone, as curves, lines and a table."""
