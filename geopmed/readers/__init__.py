"""Turning users' files into tables and layers, whatever their format, encoding and number style."""
