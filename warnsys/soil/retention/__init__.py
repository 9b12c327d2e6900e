"""How soil holds water: van Genuchten's curve, its fit, and the slope model's values from it."""
