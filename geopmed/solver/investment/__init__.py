"""Spending money on sites: which to build or enlarge, at what size and in which year."""
