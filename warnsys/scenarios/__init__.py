"""What-if rain: design storms, their comparison, and the rain at which each cell fails."""
