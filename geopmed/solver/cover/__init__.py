"""Models that ask who is within a given cost: coverage, center and fewest."""
