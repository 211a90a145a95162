"""Run by QGIS's own Python: drives the installed plugin, and writes what it saw to report.json and pictures."""

import json
import sys
import time
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtXml import QDomDocument

folder, plugins = Path(sys.argv[1]), sys.argv[2]
application = core.QgsApplication([], True, str(folder / "settings"))
application.initQgis()
sys.path[:0] = [plugins, str(Path(application.pkgDataPath()) / "python" / "plugins")]
project, report = core.QgsProject.instance(), {"messages": []}

import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402

import geopmed  # noqa: E402  (the plugin)


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.steps, self.cancel_at = [], cancel_at
        self.progressChanged.connect(self.steps.append)

    def pushInfo(self, text):
        if self.cancel_at and text.startswith(self.cancel_at):
            self.cancel()


def render(layers, name):
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3857"))
    settings.setOutputSize(QSize(1100, 900))
    settings.setExtent(settings.fullExtent())
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    image.save(str(folder / name))
    labels = job.takeLabelingResults().labelsWithinRect(settings.extent())
    colours = {image.pixelColor(x, y).name() for x in range(0, 1100, 2) for y in range(0, 900, 2)}
    return {
        "errors": len(job.errors()),
        "labels": sorted(label.labelText for label in labels),
        "colours": sorted(colours),
    }


def loaded():
    nodes = project.layerTreeRoot().findLayers()
    return [
        [node.name(), node.layer().renderer().type(), node.layer().featureCount(), node.isVisible()] for node in nodes
    ]


def main():
    Processing.initialize()
    plugin = geopmed.classFactory(None)
    plugin.initGui()
    provider = application.processingRegistry().providerById("geopmed")
    report["algorithms"] = sorted(algorithm.displayName() for algorithm in provider.algorithms())
    report["dialog"] = [each.name() for each in provider.algorithm("site").parameterDefinitions()]
    advanced = core.QgsProcessingParameterDefinition.Flag.FlagAdvanced
    report["advanced"] = [
        each.name() for each in provider.algorithm("site").parameterDefinitions() if each.flags() & advanced
    ]
    application.messageLog().messageReceived.connect(
        lambda text, _, level: level in (core.Qgis.Warning, core.Qgis.Critical) and report["messages"].append(text)
    )

    streets, people = (core.QgsVectorLayer(str(folder / f"{name}.gpkg"), name) for name in ("streets", "people"))
    people.selectByExpression('"people" > 1')
    clinics = core.QgsVectorLayer(
        f"Point?crs={streets.crs().authid()}&field=fid:string&field=name:string", "c", "memory"
    )
    clinic = core.QgsFeature(clinics.fields())
    clinic.setGeometry(next(people.getFeatures()).geometry())
    clinic.setAttributes(["x", "São José"])
    clinics.dataProvider().addFeature(clinic)
    project.addMapLayers([streets, people, clinics], False)
    selected = core.QgsProcessingFeatureSourceDefinition(people.id(), True)
    common = {"NETWORK": streets, "DEMAND": selected, "WEIGHT": "people", "EXISTING": clinics}

    feedback = Feedback()
    values = {**common, "P": 3, "MODE": 1, "COST": 1, "FOREST": True, "GTFS": [], "OUTPUT": str(folder / "plan")}
    report["site"] = processing.runAndLoadResults("geopmed:site", values, feedback=feedback)
    report["progress"], report["loaded"] = feedback.steps, loaded()
    report["picture"] = render(project.layerTreeRoot().checkedLayers(), "loaded.png")
    report["again"] = processing.runAndLoadResults("geopmed:site", {**values, "P": 4})  # while the first result is open
    report["reloaded"] = loaded()
    report["second_picture"] = render(project.layerTreeRoot().checkedLayers(), "again.png")
    project.layerTreeRoot().removeAllChildren()

    (folder / "plan" / "plan.gpkg").rename(folder / "moved.gpkg")
    names = ["sites", "forest", "zones", "alternatives", "flows", "demand", "streets", "catchments"]
    dragged = {name: core.QgsVectorLayer(f"{folder / 'moved.gpkg'}|layername={name}", name) for name in names}
    report["dragged"] = {name: layer.renderer().type() for name, layer in dragged.items()}
    parts = core.QgsProviderRegistry.instance().querySublayers(str(folder / "moved.gpkg"))
    report["listed"] = [part.name() for part in parts]
    report["gains"] = render([dragged["streets"]], "gains.png")
    for name in "flows", "catchments":
        _, ids, titles, *_ = dragged[name].listStylesInDatabase()
        (style := QDomDocument()).setContent(dragged[name].getStyleFromDatabase(ids[titles.index("By site")])[0])
        dragged[name].importNamedStyle(style)
    report["flows"] = render([dragged[name] for name in ("sites", "flows", "catchments")], "dragged.png")

    halves = core.QgsVectorLayer(str(folder / "halves.gpkg"), "halves")
    ruled = {"DISTRICTS": halves, "DISTRICT_COLUMN": "half", "PER_DISTRICT": "2..", "MIN_LOAD": 42, "SPLIT": True}
    processing.runAndLoadResults("geopmed:site", {**common, **ruled, "P": 3, "OUTPUT": str(folder / "ruled")})
    report["ruled"], report["ruled_picture"] = loaded(), render(project.layerTreeRoot().checkedLayers(), "ruled.png")
    project.layerTreeRoot().removeAllChildren()
    processing.run("geopmed:sweep", {**common, "P": "1", "AVERSION": "0,2", "OUTPUT": str(folder / "fair")})

    by_bus = {"MODE": 3, "GTFS": [str(folder / "east.zip"), str(folder / "north.zip")], "DEPART": "2019-05-13 08:00"}
    processing.runAndLoadResults("geopmed:site", {**common, **by_bus, "P": 1, "OUTPUT": str(folder / "bus")})
    report["bus"], report["bus_picture"] = loaded(), render(project.layerTreeRoot().checkedLayers(), "bus.png")
    project.layerTreeRoot().removeAllChildren()

    (seasons := folder / "seasons.toml").write_text("scenario = [{name='a', chance=0.5}, {name='b', chance=0.5}]")
    by_shares = {"MODE_SHARES": "drive=0.3,walk", "SCENARIOS": str(seasons), "OUTPUT": str(folder / "sets")}
    processing.runAndLoadResults("geopmed:site", {**common, **by_shares, "P": 1})
    report["sets_picture"] = render(project.layerTreeRoot().checkedLayers(), "sets.png")
    project.layerTreeRoot().removeAllChildren()

    on_terrain = {"FRICTION": str(folder / "ground.tif"), "EXISTING": clinics, "OUTPUT": str(folder / "terrain")}
    for count in 1, 6:  # the second while the first is open
        processing.runAndLoadResults("geopmed:site", {**on_terrain, "P": count})
    nodes = project.layerTreeRoot().findLayers()
    report["terrain"] = [[node.name(), node.layer().renderer().type(), node.isVisible()] for node in nodes]
    report["terrain_picture"] = render(project.layerTreeRoot().checkedLayers(), "terrain.png")
    project.layerTreeRoot().removeAllChildren()
    report["surface"] = render([core.QgsRasterLayer(str(folder / "terrain" / "cost_before.tif"))], "surface.png")

    processing.runAndLoadResults("geopmed:access", {**common, "WITHIN": "300,600", "OUTPUT": str(folder / "access")})
    shown = project.layerTreeRoot().checkedLayers()
    report["access_shown"], report["access"] = [layer.name() for layer in shown], render(shown, "access.png")
    project.layerTreeRoot().removeAllChildren()

    report["evaluate"] = processing.run("geopmed:evaluate", {**common, "OUTPUT": "TEMPORARY_OUTPUT"})["MEAN_COST"]
    processing.runAndLoadResults("geopmed:sweep", {**common, "P": "1..2", "OUTPUT": str(folder / "sweep")})
    report["sweep"] = render(project.layerTreeRoot().checkedLayers(), "sweep.png")
    try:
        processing.run("geopmed:site", {**common, "P": 9999, "OUTPUT": str(folder / "failed")})
    except core.QgsProcessingException as error:
        report["failure"] = str(error)
    report["messages"] = [text for text in report["messages"] if "9,999" not in text]
    processing.run(
        "geopmed:site", {**common, "P": 2, "OUTPUT": str(folder / "cancelled")}, feedback=Feedback("Reading")
    )
    time.sleep(3)  # long enough for a command that was not stopped to write
    plugin.unload()
    report["unloaded"] = application.processingRegistry().providerById("geopmed") is None


main()
(folder / "report.json").write_text(json.dumps(report))
