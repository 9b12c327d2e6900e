"""Scoring a replay against what happened. It fits nothing, and never imports `calibrate`."""
