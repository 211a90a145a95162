"""Choosing sites: arrays in, arrays out, no geography."""
