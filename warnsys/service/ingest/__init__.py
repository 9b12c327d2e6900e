"""The way in: sources of readings, their checks, and what is wrong with them."""
