"""Readers of what was observed: landslide maps, dated events and water levels in wells."""
