"""Asking Nominatim, Overpass and the servers of population and extracts, patiently, and keeping their answers."""
