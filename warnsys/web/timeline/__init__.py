"""The site over time: maps of the past and of the forecast, and series for charts."""
