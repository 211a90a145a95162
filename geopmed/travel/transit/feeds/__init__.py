"""GTFS feeds as agencies publish them.

Pandas reads the tables. Of the libraries for GTFS, gtfs-kit fails on Latin-1, and partridge drops rows without a word.
"""
