"""Studies: many runs of one scenario, their statistics, and the workers that do them."""
