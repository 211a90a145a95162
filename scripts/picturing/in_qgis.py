"""Run by QGIS at its start: opens plan.gpkg, and writes window.png and legend.txt."""

import os
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget
from qgis.utils import iface

FROM_THE_BOTTOM = ("catchments", "streets", "sites")


def open_plan() -> None:
    window, project, canvas = iface.mainWindow(), QgsProject.instance(), iface.mapCanvas()
    window.resize(1200, 800)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    layers = [QgsVectorLayer(f"plan.gpkg|layername={name}", name) for name in FROM_THE_BOTTOM]
    for layer in layers:
        project.addMapLayer(layer)
        project.layerTreeRoot().findLayer(layer.id()).setExpanded(layer.name() in ("sites", "streets"))
    QApplication.processEvents()
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:3067"))
    iface.messageBar().clearWidgets()
    canvas.zoomToFullExtent()
    canvas.waitWhileRendering()
    rules = (rule.label() for layer in layers for rule in layer.renderer().rootRule().children())
    Path("legend.txt").write_text("; ".join([*FROM_THE_BOTTOM, *rules]), "utf-8")
    QTimer.singleShot(2000, save_window)


def save_window() -> None:
    iface.mapCanvas().waitWhileRendering()
    iface.mainWindow().grab().save("window.png")
    os._exit(0)  # closing would ask whether to save the project


QTimer.singleShot(0, open_plan)
