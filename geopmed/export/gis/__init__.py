"""A result for other GIS software: a styled GeoPackage, and an OSMnx graph."""
