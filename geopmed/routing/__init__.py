"""Network costs: arrays in, arrays out."""
