"""The QGIS plugin. It runs in QGIS's own Python (3.9 or later) and imports nothing of geopmed."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin(iface)
