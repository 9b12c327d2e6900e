"""Reading DEMs; gradients, gullies and the drainage network."""
