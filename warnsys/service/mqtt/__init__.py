"""Connections to brokers, and the embedded one. It knows nothing of rain or alerts."""
