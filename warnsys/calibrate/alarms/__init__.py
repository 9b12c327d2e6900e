"""Making alarms rarer over a long record of rain, without losing a known event."""
