"""The dialog's fields. They are made from options.json, which the installer writes from geopmed's own options."""

import json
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
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsVectorFileWriter,
)

_OPTIONS = {each["name"].upper(): each for each in json.loads(Path(__file__).with_name("options.json").read_bytes())}
_SOURCES = {"any": "TypeVector", "line": "TypeVectorLine", "polygon": "TypeVectorPolygon"}
# Second fields for options that also take what their own field cannot hold.
_SAME_OPTION = {"NETWORK_FILE": "NETWORK", "DEMAND_RASTER": "DEMAND", "MODE_SHARES": "MODE"}
_SAME_OPTION |= {f"{name}_OSM": name for name in ("EXISTING", "CANDIDATES", "DEMAND", "COMPETITORS")}


def whole_number(name: str, label: str, default: Any, least: int) -> Any:
    return QgsProcessingParameterNumber(
        name, label, QgsProcessingParameterNumber.Type.Integer, default, default is None, least
    )


def option_parameters(*, chooses_sites: bool, takes_ranges: bool = False, is_access: bool = False) -> list[Any]:
    """A field for each option; the rarer ones stand under "Advanced"."""
    common: list[Any] = []
    rare: list[Any] = []
    for name, option in _OPTIONS.items():
        if is_access and (not option["of_access"] or name == "CANDIDATES"):
            continue
        if chooses_sites or not option["for_choosing"]:
            is_range = takes_ranges and name in ("BUDGET", "CLOSE", "AVERSION")
            (common if option["common"] or (is_access and name == "INCOME") else rare).append(
                _parameter(name, {**option, "kind": "str"} if is_range else option)
            )
        if f"{name}_OSM" in _SAME_OPTION:
            label = f"Or {name.lower()} from OpenStreetMap, such as amenity=clinic,doctors"
            (common if name == "EXISTING" else rare).append(
                QgsProcessingParameterString(f"{name}_OSM", label, optional=True)
            )
        if name == "NETWORK":
            common.append(QgsProcessingParameterFile("NETWORK_FILE", "Streets (an OSM or GraphML file)", optional=True))
        if name == "MODE":
            label = "Or the share of each mode, such as drive=0.3,transit"
            rare.append(QgsProcessingParameterString("MODE_SHARES", label, optional=True))
        if name == "DEMAND":
            rare.append(
                QgsProcessingParameterRasterLayer("DEMAND_RASTER", "Demand (a population raster)", optional=True)
            )
    for parameter in rare:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return common + rare


def _parameter(name: str, option: dict[str, Any]) -> Any:
    kind, label, default, layer = option["kind"], option["label"], option["default"], option["layer"]
    if isinstance(kind, dict):
        chosen = None if default is None else list(kind).index(default)
        return QgsProcessingParameterEnum(
            name, label, list(kind.values()), defaultValue=chosen, optional=chosen is None
        )
    if kind == "bool" and default is None:  # in this order, a script's False and True keep their meaning
        return QgsProcessingParameterEnum(name, label, ["No", "Yes", "Decide for me"], defaultValue=2)
    if kind == "bool":
        return QgsProcessingParameterBoolean(name, label, default)
    if kind == "int":
        return whole_number(name, label, default, 0)
    if kind == "float" and option["shown"] != "COST":
        return QgsProcessingParameterNumber(
            name, label, QgsProcessingParameterNumber.Type.Double, default, default is None, 0
        )
    if layer == "raster":
        return QgsProcessingParameterRasterLayer(name, label, optional=True)
    if layer:
        return QgsProcessingParameterFeatureSource(
            name, label, [getattr(QgsProcessing.SourceType, _SOURCES[layer])], optional=True
        )
    if option["repeats"]:
        return QgsProcessingParameterMultipleLayers(name, label, QgsProcessing.SourceType.TypeFile, optional=True)
    if option["shown"] == "FILE":
        return QgsProcessingParameterFile(name, label, optional=True)
    if option["shown"] == "COLUMN" and _OPTIONS.get(parent := (option["needs"] or "").upper(), {}).get("layer"):
        return QgsProcessingParameterField(name, label, parentLayerParameterName=parent, optional=True)
    return QgsProcessingParameterString(name, label, optional=True)


def finds_p(options: dict[str, Any]) -> bool:
    """Whether the question works out the number of sites itself, so that the dialog's number is left out."""
    given = {name.replace("-", "_") for name in options} - {"p"}
    objective = options.get("objective", _OPTIONS["OBJECTIVE"]["default"])
    return any(name == objective and set(needs) <= given for name, needs in _OPTIONS["OBJECTIVE"]["finding_p"])


def command_options(
    algorithm: Any, definitions: Iterable[Any], values: dict[str, Any], context: Any, scratch: Path
) -> dict[str, Any]:
    """Each option's value, a list if it repeats, or True for a switch that is on. Layers are written into `scratch`."""
    options: dict[str, Any] = {}
    for definition in definitions:
        name, kind = definition.name(), definition.type()
        given = values.get(name, definition.defaultValue())
        if given is None or str(given) in ("", "NULL"):
            continue
        if kind == "source":
            value: Any = _exported(
                algorithm.parameterAsSource(values, name, context), scratch / f"{name.lower()}.gpkg", context
            )
        elif kind == "raster":
            value = algorithm.parameterAsRasterLayer(values, name, context).source()
        elif kind == "multilayer":
            value = list(filter(None, algorithm.parameterAsFileList(values, name, context)))
        elif kind == "enum" and _OPTIONS[name]["kind"] == "bool":
            choice = int(given) if isinstance(given, bool) else algorithm.parameterAsEnum(values, name, context)
            name, value = name if choice else f"NO_{name}", choice != 2
        elif kind == "enum":
            value = list(_OPTIONS[name]["kind"])[algorithm.parameterAsEnum(values, name, context)]
        elif kind == "boolean":
            value = algorithm.parameterAsBoolean(values, name, context)
        elif kind == "number":
            value = f"{algorithm.parameterAsDouble(values, name, context):.15g}"
        else:
            value = algorithm.parameterAsString(values, name, context)
        if name.endswith("_OSM"):
            value = "osm:" + value.strip().removeprefix("osm:")
        option = _SAME_OPTION.get(name, name).lower().replace("_", "-")
        if option in options and _OPTIONS[option.upper()]["repeats"]:
            value = [options[option], value]
        elif option in options and name != "MODE_SHARES":  # the menu of modes is never empty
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
