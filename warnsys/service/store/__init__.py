"""The one SQLite file that holds the readings, the checkpoints and the alerts."""
