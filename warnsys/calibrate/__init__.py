"""Scoring a replay against what happened, and fitting a site to its own history."""
