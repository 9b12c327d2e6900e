"""The hazard index: how rare the water is in a spread of soils on a zone's hillsides."""
