"""Open data: terrain, rain and forecasts from public services, fetched by one client."""
