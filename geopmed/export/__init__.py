"""A plan as files: a styled GeoPackage, an offline map, tables and charts."""
