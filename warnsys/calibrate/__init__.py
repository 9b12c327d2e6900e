"""Fitting a site to its own wells, landslide map and history of storms."""
