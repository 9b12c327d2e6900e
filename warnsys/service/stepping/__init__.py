"""Keeping the model up with the clock, through late readings, edits, restores and clock jumps."""
