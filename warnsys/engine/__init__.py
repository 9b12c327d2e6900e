"""The one engine: (state, rain for a step) → (state, metrics, levels). No clock, socket or file."""
