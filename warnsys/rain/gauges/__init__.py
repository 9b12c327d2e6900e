"""A gauge's messages made into checked amounts of rain."""
