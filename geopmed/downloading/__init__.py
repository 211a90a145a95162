"""Asking Nominatim, Overpass and the population server, patiently, and keeping their answers."""
