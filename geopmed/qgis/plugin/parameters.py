"""The dialog's fields. Each is named after the command's option that it sets."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsVectorFileWriter,
)

_CHOICES = {
    "MODE": {"drive": "Drive", "walk": "Walk", "bike": "Bike"},
    "COST": {"distance": "Distance (metres)", "time": "Time (minutes)"},
    "DIRECTION": {"to-site": "People go to the site", "from-site": "Crews leave the site"},
    "OBJECTIVE": {
        "median": "Shortest mean trip",
        "coverage": "Most demand within the limit",
        "center": "Shortest longest trip",
        "fewest": "Fewest sites that put everyone within the limit",
    },
    "METHOD": {"full": "Solve to the gap", "forest": "Stop after the reciprocal forest"},
    "LANG": {"en": "English", "pt": "Português"},
}
_SAME_OPTION = {"NETWORK_FILE": "NETWORK", "DEMAND_RASTER": "DEMAND"}


def whole_number(name: str, label: str, default: Any, least: int) -> Any:
    return QgsProcessingParameterNumber(
        name, label, QgsProcessingParameterNumber.Type.Integer, default, default is None, least
    )


def _number(name: str, label: str, default: Any = None) -> Any:
    return QgsProcessingParameterNumber(
        name, label, QgsProcessingParameterNumber.Type.Double, default, default is None, 0
    )


def _layer(name: str, label: str, kind: str = "TypeVector", optional: bool = True) -> Any:
    return QgsProcessingParameterFeatureSource(
        name, label, [getattr(QgsProcessing.SourceType, kind)], optional=optional
    )


def _field(name: str, label: str, layer: str) -> Any:
    return QgsProcessingParameterField(name, label, parentLayerParameterName=layer, optional=True)


def _choice(name: str, label: str) -> Any:
    return QgsProcessingParameterEnum(name, label, list(_CHOICES[name].values()), defaultValue=0)


def _advanced(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameters


def study_parameters(existing_required: bool) -> list[Any]:
    basic = [
        _layer("NETWORK", "Streets (a line layer)", "TypeVectorLine"),
        QgsProcessingParameterFile("NETWORK_FILE", "Streets (an OSM or GraphML file)", optional=True),
        QgsProcessingParameterString("PLACE", "Place name (downloads streets if none are given)", optional=True),
        _layer("BOUNDARY", "Boundary", "TypeVectorPolygon"),
        _layer("DEMAND", "Demand (default: every intersection)"),
        _field("WEIGHT", "Weight, such as population", "DEMAND"),
        _layer("EXISTING", "Existing sites", optional=not existing_required),
        _choice("MODE", "Mode"),
        _choice("COST", "Cost"),
        _number("WITHIN", "Limit that counts as covered (metres or minutes)"),
        QgsProcessingParameterString("CAPACITY", "Capacity (a number, or a field of the sites)", optional=True),
        _field("GROUP", "Report trips by", "DEMAND"),
    ]
    return basic + _advanced(
        [
            _choice("DIRECTION", "Direction"),
            _number("RADIUS", "Circle around the place (metres)"),
            QgsProcessingParameterRasterLayer("DEMAND_RASTER", "Demand (a population raster)", optional=True),
            whole_number("SAMPLE", "Demand (points drawn along the streets)", None, 1),
            QgsProcessingParameterBoolean("SPREAD", "Spread each polygon's weight along its streets", False),
            _number("MAX_SNAP", "Farthest that a point may be from a street (metres)", 1000),
            _number("MIN_PART", "Least share of demand for which an island gets a site", 0.01),
            _field("ONEWAY_COLUMN", "Street direction", "NETWORK"),
            _field("SPEED_COLUMN", "Street speed (km/h)", "NETWORK"),
            QgsProcessingParameterBoolean("AS_DRAWN", "Join streets only at shared end points", False),
            QgsProcessingParameterFile("TRAVEL_RULES", "Travel rules (TOML)", optional=True),
            _choice("LANG", "Language of the map"),
        ]
    )


def siting_parameters() -> list[Any]:
    basic = [_layer("CANDIDATES", "Candidates (default: every intersection)"), _choice("OBJECTIVE", "Objective")]
    return basic + _advanced(
        [
            _number("GAP", "Stop this close to the best possible (0 asks for a proof)", 0.001),
            _number("TIME_LIMIT", "Time limit (seconds)", 60),
            whole_number("SEED", "Seed", 0, 0),
            _choice("METHOD", "Method"),
            QgsProcessingParameterBoolean("FOREST", "Add the reciprocal forest", False),
            QgsProcessingParameterString("MEMORY", "Working memory, such as 4GB", optional=True),
        ]
    )


def command_options(
    algorithm: Any, definitions: Iterable[Any], values: dict[str, Any], context: Any, scratch: Path
) -> dict[str, Any]:
    """Each option's value, or True for a switch that is on. Layers are written into `scratch`."""
    options: dict[str, Any] = {}
    for definition in definitions:
        name, kind = definition.name(), definition.type()
        given = values.get(name, definition.defaultValue())
        if given is None or str(given) in ("", "NULL"):
            continue
        if kind == "source":
            value = _exported(
                algorithm.parameterAsSource(values, name, context), scratch / f"{name.lower()}.gpkg", context
            )
        elif kind == "raster":
            value = algorithm.parameterAsRasterLayer(values, name, context).source()
        elif kind == "enum":
            value = list(_CHOICES[name])[algorithm.parameterAsEnum(values, name, context)]
        elif kind == "boolean":
            value = algorithm.parameterAsBoolean(values, name, context)
        elif kind == "number":
            value = f"{algorithm.parameterAsDouble(values, name, context):.15g}"
        else:
            value = algorithm.parameterAsString(values, name, context)
        option = _SAME_OPTION.get(name, name).lower().replace("_", "-")
        if option in options:
            raise QgsProcessingException(f"The {option} is given twice. Keep one of the two.")
        if value:
            options[option] = value
    return options


def _exported(source: Any, path: Path, context: Any) -> str:
    """What the user sees: the selection, filter and unsaved edits, of a file or of a scratch layer."""
    if source is None:
        raise QgsProcessingException(f"The {path.stem} layer cannot be loaded.")
    fields, settings = source.fields(), QgsVectorFileWriter.SaveVectorOptions()
    settings.driverName = "GPKG"
    # The layer may have fields called fid or geom, with any values.
    settings.layerOptions = ["FID=geopmed_key", "GEOMETRY_NAME=geopmed_geometry", "SPATIAL_INDEX=NO"]
    writer = QgsVectorFileWriter.create(
        str(path), fields, source.wkbType(), source.sourceCrs(), context.transformContext(), settings
    )
    # geopmed repairs invalid polygons itself; Processing would stop at the first.
    written = all(
        writer.addFeature(feature)
        for feature in source.getFeatures(QgsFeatureRequest(), source.Flag.FlagSkipGeometryValidityChecks)
    )
    problem = writer.errorMessage()
    del writer  # closes the file
    if problem or not written:
        raise QgsProcessingException(f"The {path.stem} layer could not be handed to geopmed: {problem}")
    return str(path)
