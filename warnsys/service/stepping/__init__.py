"""Keeping the model up with the clock, through late readings, edits, restores and clock jumps.

`stepper` rewinds for a late reading. `missed_storms` is for one that is too late even for that.
"""
