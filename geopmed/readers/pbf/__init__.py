"""Cutting an area out of OpenStreetMap PBF files, a block at a time.

pyosmium cannot select by position without holding every node of the file, and its filter of ids takes 4 MB for each
stretch of ids that it touches. So the blocks are filtered here, and pyosmium reads the small file that results.
The format is at https://wiki.openstreetmap.org/wiki/PBF_Format.
"""
