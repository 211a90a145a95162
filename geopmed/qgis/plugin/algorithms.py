"""The Processing algorithms."""

import json
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProviderRegistry,
)

from .parameters import command_options, finds_p, option_parameters, whole_number
from .runner import find_command, run

POLICY = (
    "<p>A place name is looked up with OpenStreetMap's Nominatim, whose "
    '<a href="https://operations.osmfoundation.org/policies/nominatim/">usage policy</a> allows at most one '
    "request a second across all users and no bulk queries. A boundary layer avoids it.</p>"
)
# From the top of the legend down.
LAYER_ORDER = (
    "sites",
    "actions",
    "closed",
    "competitors",
    "forest",
    "districts",
    "site_reach",
    "zones",
    "alternatives",
    "allocations",
    "flows",
    "demand_points",
    "demand",
    "stops",
    "lines",
    "streets",
    "isochrones",
    "attendance_zones",
    "catchments",
)
# An evaluation has none of these.
OF_A_CHOICE = ("actions", "closed", "competitors", "forest", "zones", "alternatives", "attendance_zones")
SURFACES = ("cost", "cost_before")  # rasters beside the GeoPackage, for a plan on terrain. They lie under the rest
SWITCHED_OFF = ("zones", "alternatives", "flows", "demand_points", "demand", "isochrones", "site_reach", "cost_before")


class _Arranger(QgsProcessingLayerPostProcessorInterface):
    """Processing adds layers in the order of their names; this puts the sites on top."""

    def __init__(self, loaded: dict[str, str]) -> None:
        super().__init__()
        self.loaded = loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        file, _, name = layer.source().partition("|layername=")
        name = name or Path(file).stem
        root = context.project().layerTreeRoot()
        node = root.findLayer(layer.id())
        if node is None:
            return
        layer.setName(name)
        layer.loadDefaultStyle()  # Processing loads layers without it
        node.setItemVisibilityChecked(name not in SWITCHED_OFF or layer.customProperty("geopmed/is_first_view", False))
        node.setExpanded(name == "sites")
        self.loaded[name] = layer.id()
        for each in reversed(LAYER_ORDER + SURFACES):
            old = root.findLayer(self.loaded.get(each, ""))
            if old is not None:
                old.parent().insertChildNode(0, old.clone())
                old.parent().removeChildNode(old)


def _remove_layers_of(package: Path, project: Any) -> None:
    """Layers of an earlier run hold the replaced file open, and QGIS would hand its connection to the new ones."""
    files = [package, *(package.with_name(f"{name}.tif") for name in SURFACES)]
    earlier = [layer for layer in project.mapLayers().values() if Path(layer.source().split("|")[0]) in files]
    for layer in earlier:
        layer.dataProvider().reloadData()  # lets go of the pooled connections
    project.removeMapLayers([layer.id() for layer in earlier])


# Processing owns a post-processor but does not keep its Python half alive.
_arrangers: list[_Arranger] = []


class _Algorithm(QgsProcessingAlgorithm):
    command, geopackage = "site", "plan.gpkg"
    layers = tuple(name for name in LAYER_ORDER if name != "site_reach")

    def createInstance(self) -> "_Algorithm":
        return type(self)()

    def own_parameters(self) -> list[Any]:
        raise NotImplementedError

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in self.own_parameters():
            self.addParameter(parameter)
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))
        for name in self.layers:
            self.addOutput(QgsProcessingOutputVectorLayer(name.upper() + "_LAYER", name))
        self.addOutput(QgsProcessingOutputFile("GEOPACKAGE", "GeoPackage"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputHtml("MAP", "Map"))
        if self.command == "site":
            for name in SURFACES:
                self.addOutput(QgsProcessingOutputRasterLayer(name.upper() + "_LAYER", name))
            self.addOutput(QgsProcessingOutputNumber("MEAN_COST", "Mean trip"))
            self.addOutput(QgsProcessingOutputNumber("PROVEN_GAP", "Proven gap"))
            self.addOutput(QgsProcessingOutputString("STATUS", "Status"))

    def processAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        command = find_command(QgsApplication.processingRegistry().providerById("geopmed").chosen_program())
        folder = Path(self.parameterAsString(values, "OUTPUT", context)).absolute()
        inputs = [each for each in self.parameterDefinitions() if each.name() != "OUTPUT"]
        with tempfile.TemporaryDirectory(prefix="geopmed-") as scratch:
            options = command_options(self, inputs, values, context, Path(scratch))
            p = options.pop("p", "0")
            # Joined by "=", a value that starts with a dash is still a value.
            takes_p = self.command != "access" and not finds_p(options)
            command += [self.command, "--json", f"--output={folder}", *(["-p", p] if takes_p else [])]
            for key, given in options.items():
                for value in given if isinstance(given, list) else [given]:
                    command.append(f"--{key}" if value is True else f"--{key}={value}")
            printed = run(command, feedback)
        if printed is None:
            return {}

        summary, package = json.loads(printed), str(folder / self.geopackage)
        results: dict[str, Any] = {"OUTPUT": str(folder), "GEOPACKAGE": package, "MAP": str(folder / "map.html")}
        results["REPORT"] = str(folder / "report.html")
        if self.command == "site":
            results.update(MEAN_COST=summary["mean_cost"], PROVEN_GAP=summary["gap"], STATUS=summary["status"])
            for name in SURFACES[: 1 + (summary["before"] is not None)] if "terrain" in summary else ():
                results[name.upper() + "_LAYER"] = str(folder / f"{name}.tif")
            feedback.pushInfo(
                f"Mean trip {summary['mean_cost'] or 0:,.1f} {summary['unit']}; gap {summary['gap']:.3%} "
                f"({summary['status']})."
            )
        present = {part.name() for part in QgsProviderRegistry.instance().querySublayers(package)}
        for name in present.intersection(self.layers):
            results[name.upper() + "_LAYER"] = f"{package}|layername={name}"
        self._results = results
        feedback.setProgress(100)
        return results

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        results = getattr(self, "_results", {})
        if results and context.project() is not None:
            _remove_layers_of(Path(results["GEOPACKAGE"]), context.project())
        loaded: dict[str, str] = {}
        for place, name in enumerate(self.layers + SURFACES):
            output = name.upper() + "_LAYER"
            if output in results and context.project() is not None:
                kind = QgsProcessingUtils.LayerHint.Raster if name in SURFACES else QgsProcessingUtils.LayerHint.Vector
                details = QgsProcessingContext.LayerDetails(name, context.project(), output, kind)
                details.forceName, details.layerSortKey = True, -place
                _arrangers.append(_Arranger(loaded))
                details.setPostProcessor(_arrangers[-1])
                context.addLayerToLoadOnCompletion(results[output], details)
        return results


class SiteFacilities(_Algorithm):
    def name(self) -> str:
        return "site"

    def displayName(self) -> str:
        return "Site facilities"

    def shortHelpString(self) -> str:
        return (
            "<p>Chooses new sites on real streets, and proves how close to the best they are. Give "
            "streets, a place or a boundary.</p>" + POLICY
        )

    def own_parameters(self) -> list[Any]:
        return [
            whole_number("P", "Number of new sites (beside existing ones)", 5, 0),
            *option_parameters(chooses_sites=True),
        ]


class EvaluateSites(_Algorithm):
    layers = tuple(name for name in _Algorithm.layers if name not in OF_A_CHOICE)

    def name(self) -> str:
        return "evaluate"

    def displayName(self) -> str:
        return "Evaluate existing sites"

    def shortHelpString(self) -> str:
        return "<p>Trips, catchments and flows for today's sites. Give streets, a place or a boundary.</p>" + POLICY

    def own_parameters(self) -> list[Any]:
        return option_parameters(chooses_sites=False)


class MeasureAccess(_Algorithm):
    command, geopackage = "access", "access.gpkg"
    layers = tuple(name for name in LAYER_ORDER if name not in (*OF_A_CHOICE, "flows", "allocations", "catchments"))

    def name(self) -> str:
        return "access"

    def displayName(self) -> str:
        return "Who is badly served today?"

    def shortHelpString(self) -> str:
        return (
            "<p>Isochrones, the sites' capacity for each resident, and who has less than half the area's. Give the "
            "existing sites, and streets, a place or a boundary.</p>" + POLICY
        )

    def own_parameters(self) -> list[Any]:
        return option_parameters(chooses_sites=False, is_access=True)


class SweepSites(_Algorithm):
    command, geopackage, layers = "sweep", "sweep.gpkg", ("sites", "catchments")

    def name(self) -> str:
        return "sweep"

    def displayName(self) -> str:
        return "How many sites?"

    def shortHelpString(self) -> str:
        return (
            "<p>A plan for each number of sites. The map has a chart; in the legend, tick the number to "
            "show.</p>" + POLICY
        )

    def own_parameters(self) -> list[Any]:
        counts = QgsProcessingParameterString("P", "Numbers of new sites, such as 4..20 or 5,10,20", "2..10")
        return [counts, *option_parameters(chooses_sites=True, takes_ranges=True)]
