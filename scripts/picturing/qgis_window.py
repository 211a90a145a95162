"""A plan's GeoPackage in the window of QGIS."""

import io
import os
import subprocess
from pathlib import Path

from PIL import Image

from picturing.sample import Picture, more_pharmacies

IN_QGIS = Path(__file__).with_name("in_qgis.py")
# At its start, QGIS would fetch news. Whatever else it asks for meets a closed port.
OFFLINE = """[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[proxy]
proxyEnabled=true
proxyType=HttpProxy
proxyHost=127.0.0.1
proxyPort=9
"""


def draw(scratch: Path) -> Picture:
    more_pharmacies().save(scratch)
    own = {"QT_QPA_PLATFORM": "xcb", "HOME": str(scratch), "XDG_RUNTIME_DIR": str(scratch)}
    (settings := scratch / "settings.ini").write_text(OFFLINE)
    line = ["xvfb-run", "--auto-servernum"]  # Qt's own offscreen mode has no clipboard, and QGIS crashes without one
    line += ["qgis", "--nologo", "--noplugins", "--noversioncheck", "--globalsettingsfile", str(settings)]
    line += ["--profiles-path", str(scratch), "--code", str(IN_QGIS)]
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    variables["PATH"] = os.defpath + os.pathsep + variables["PATH"]  # QGIS's Python is the system's
    subprocess.run(line, cwd=scratch, env=variables | own, capture_output=True, timeout=180, check=True)
    image = Image.open(io.BytesIO((scratch / "window.png").read_bytes()))
    return Picture(image, (scratch / "legend.txt").read_text("utf-8"))
