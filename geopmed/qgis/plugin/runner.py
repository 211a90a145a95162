"""Runs the geopmed command in its own environment, with progress and cancelling."""

import json
import os
import queue
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from . import environment

# QGIS sets these for its own Python, GDAL and PROJ; they would break another Python's.
_QGIS_ONLY = ("PYTHON", "PROJ_LIB", "PROJ_DATA", "GDAL_", "GEOTIFF_CSV", "QT_", "LD_LIBRARY_PATH", "DYLD_", "__PYVENV")
_PERCENT = {
    "Reading": 5,
    "Joining": 20,
    "Computing": 30,
    "Solving": 40,
    "Bounding": 55,
    "Searching": 70,
    "Tracing": 80,
    "Writing": 92,
}


def find_command(chosen: str) -> list[str]:
    recorded = Path(__file__).with_name("command.json")
    if not chosen.strip() and environment.is_ready():
        return [str(environment.python()), "-P", "-m", "geopmed"]
    if chosen.strip():
        command = [chosen.strip().strip('"')]
    else:
        command = json.loads(recorded.read_text("utf-8")) if recorded.exists() else ["geopmed"]
    if shutil.which(command[0]):
        return command
    if not chosen.strip() and shutil.which("geopmed"):  # a zip that was made on another computer
        return ["geopmed"]
    if not chosen.strip() and environment.bundled_wheel():
        raise QgsProcessingException(
            "geopmed is not set up yet. In the Processing Toolbox, run geopmed > Set up geopmed."
        )
    raise QgsProcessingException(
        f"{command[0]} was not found. Run 'geopmed qgis install' again, or give the path of the geopmed "
        "program under Settings > Options > Processing > Providers > geopmed."
    )


def run(command: list[str], feedback: Any, lines_of_failure: int = 1) -> Any:
    """What the command prints, or None if the user cancelled."""
    variables = {key: value for key, value in os.environ.items() if not _is_qgis_own(key.upper(), value)}
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            env={**variables, "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        try:
            last = _follow(process, feedback)
        finally:
            if process.poll() is None:
                process.kill()  # safe at any moment: results replace earlier ones only when complete
            process.wait()
        if feedback.isCanceled():
            return None
        if process.returncode:
            raise QgsProcessingException(
                " ".join(last[-lines_of_failure:]).removeprefix("Error: ")
                or f"geopmed stopped with status {process.returncode}."
            )
        output.seek(0)
        return output.read()


def _is_qgis_own(key: str, value: str) -> bool:
    """OSGeo4W names its own certificates, which uv would take in place of the system's. A user's own stay."""
    root = os.environ.get("OSGEO4W_ROOT")
    if root and key in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        return Path(value).is_relative_to(root)
    return key.startswith(_QGIS_ONLY)


def _follow(process: Any, feedback: Any) -> list[str]:
    """Relay standard error until the command ends or is cancelled. Gives its lines."""
    lines: queue.Queue[str] = queue.Queue()

    def read() -> None:
        with process.stderr:
            for line in process.stderr:
                lines.put(line)
        process.wait()
        lines.put("")

    threading.Thread(target=read, daemon=True).start()
    last: list[str] = []
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if not line:
            break
        last += [line.strip()] if line.strip() else []
        (feedback.pushWarning if line.startswith("Warning") else feedback.pushInfo)(line.strip())
        feedback.setProgress(max(feedback.progress(), _PERCENT.get(line.replace(":", " ").split(" ")[0].strip(), 0)))
    return last
