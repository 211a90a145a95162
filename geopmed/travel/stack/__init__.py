"""Several sets of trips over the same sites: the shares of each mode, and scenarios."""
