"""The plugin's own Python environment, outside QGIS's: where it is, and whether it holds this plugin's geopmed."""

import hashlib
import os
import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication


def bundled_wheel() -> Any:
    """The wheel that came in the plugin's zip. None where `geopmed qgis install` put the plugin there."""
    return next(Path(__file__).parent.glob("geopmed-*.whl"), None)


def home() -> Path:
    """The environment's folder. An upgrade deletes the plugin's own files, and a Windows profile may roam."""
    return Path(os.environ.get("LOCALAPPDATA") or QgsApplication.qgisSettingsDirPath(), "geopmed-for-qgis")


def python() -> Path:
    return home() / "environment" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def receipt() -> Path:
    """The file that marks a finished set-up. One that was cut short, or is of another version, has none."""
    return home() / "environment" / f"ready-{hashlib.sha256(bundled_wheel().read_bytes()).hexdigest()[:16]}"


def is_ready() -> bool:
    return bundled_wheel() is not None and receipt().exists() and python().exists()


def clear() -> None:
    """Delete the environment, if uv made it."""
    folder = home() / "environment"
    if folder.exists() and any(folder.iterdir()):
        settings = folder / "pyvenv.cfg"
        if not settings.is_file() or b"\nuv = " not in settings.read_bytes():
            raise OSError(f"{folder} was not made by this plugin; move it away")
        shutil.rmtree(folder, ignore_errors=True)
