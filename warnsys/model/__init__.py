"""Water balance and safety factor: arrays in, arrays out."""
