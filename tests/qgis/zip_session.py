"""Run by QGIS's own Python, in an empty profile: unpacks the zip as QGIS does, takes its offer, and makes a plan."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

from qgis import core, gui
from qgis.PyQt.QtWidgets import QPushButton

folder, streets = Path(sys.argv[1]), sys.argv[2]
application = core.QgsApplication([], True, str(folder / "settings"))
application.initQgis()
shipped = Path(application.pkgDataPath()) / "python"
sys.path[:0] = map(str, [folder / "plugins", shipped, shipped / "plugins"])

import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402
from pyplugin_installer.unzip import unzip  # noqa: E402


def failure(*arguments):
    try:
        processing.run(*arguments)
    except core.QgsProcessingException as error:
        return str(error)


def main():
    Processing.initialize()
    (folder / "plugins").mkdir()
    unzip(str(folder / "geopmed.zip"), str(folder / "plugins"))
    sys.path_importer_cache.clear()
    bar, feedback, steps = gui.QgsMessageBar(), core.QgsProcessingFeedback(), []
    plugin = __import__("geopmed").classFactory(SimpleNamespace(messageBar=lambda: bar))
    plugin.initGui()
    buttons = bar.currentItem().findChildren(QPushButton)
    asked = {"NETWORK_FILE": streets, "P": 2, "CLOSE": 1, "TITLE": "Kaksi", "OUTPUT": str(folder / "plan")}
    asked["EXISTING_OSM"] = "highway=steps"
    report = {"offer": [button.text() for button in buttons], "before": failure("geopmed:site", asked)}

    index, os.environ["UV_DEFAULT_INDEX"] = os.environ["UV_DEFAULT_INDEX"], "http://127.0.0.1:9"
    report["offline"] = failure("geopmed:setup", {})
    os.environ["UV_DEFAULT_INDEX"] = index
    feedback.progressChanged.connect(steps.append)
    report |= {"python": processing.run("geopmed:setup", {}, feedback=feedback)["PYTHON"], "progress": steps}
    report["report"] = processing.run("geopmed:site", asked)["REPORT"]
    os.environ |= {"OSGEO4W_ROOT": "/osgeo", "SSL_CERT_FILE": "/office/ca.pem", "SSL_CERT_DIR": "/osgeo/apps/certs"}
    seen = sys.modules["geopmed.runner"].run(["/usr/bin/env"], feedback).decode().splitlines()
    report["certificates"] = [line for line in seen if line.startswith("SSL_CERT")]
    report["said"] = feedback.textLog()
    (folder / "report.json").write_text(json.dumps(report))


main()
