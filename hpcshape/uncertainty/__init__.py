"""Random inputs, seeded samples and the statistics drawn from them."""
