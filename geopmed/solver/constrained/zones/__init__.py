"""Zones in one piece: each site serves a connected set of units, which holds the site."""
