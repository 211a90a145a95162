"""The QGIS plugin, and putting it where QGIS finds it."""
