"""Unsaturated flow in a column of soil, by Richards's equation."""
