"""Default QGIS styles (QML) in the map's colours."""

import math
import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from geopmed.export.text.words import Words
from geopmed.export.views import DISTRICT, INK, NO_SITE, RAMP, TRANSIT, UNSERVED

Rule = tuple[str, str, Element]  # a filter, a label for the legend, a symbol
_CLASSES = {"marker": "SimpleMarker", "line": "SimpleLine", "fill": "SimpleFill"}
_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"


def _rgba(colour: str, alpha: int = 255) -> str:
    return ",".join(map(str, (*bytes.fromhex(colour[1:]), alpha)))


def _options(parent: Element, values: dict[str, Any], **attributes: str) -> None:
    holder = SubElement(parent, "Option", {"type": "Map", **attributes})
    for name, value in values.items():
        if isinstance(value, dict):
            _options(holder, value, name=name)
        else:
            kind = "bool" if isinstance(value, bool) else "QString"
            SubElement(
                holder, "Option", name=name, type=kind, value=str(value).lower() if kind == "bool" else str(value)
            )


def _symbol(kind: str, computed: dict[str, str] | None = None, **properties: Any) -> Element:
    symbol = Element("symbol", type=kind, alpha="1", clip_to_extent="1")
    layer = SubElement(symbol, "layer", {"class": _CLASSES[kind], "enabled": "1"})
    _options(layer, properties)
    if computed:
        driven = {name: {"active": True, "type": 3, "expression": text} for name, text in computed.items()}
        _options(SubElement(layer, "data_defined_properties"), {"name": "", "type": "collection", "properties": driven})
    return symbol


def _line(colour: str, width: float, computed: dict[str, str] | None = None) -> Element:
    return _symbol("line", computed, line_color=_rgba(colour), line_width=width, capstyle="round", joinstyle="round")


def _marker(fill: str, outline: str, size: float, stroke: float, shape: str = "circle", **computed: str) -> Element:
    return _symbol(
        "marker", computed, name=shape, color=_rgba(fill), outline_color=_rgba(outline), size=size, outline_width=stroke
    )


def _fill(colour: str, alpha: int, outline: str = "solid", pattern: str = "solid") -> Element:
    return _symbol(
        "fill",
        color=_rgba(colour, alpha),
        outline_color=_rgba(colour, 170),
        outline_width=0.2,
        outline_style=outline,
        style=pattern,
    )


def _qml(rules: Sequence[Rule], *, numbered: bool = False, hidden: Sequence[bool] = ()) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling", labelsEnabled=str(int(numbered)))
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", symbollevels="0", enableorderby=str(int(numbered)))
    listed, symbols = SubElement(renderer, "rules", key="root"), SubElement(renderer, "symbols")
    for index, (test, label, symbol) in enumerate(rules):
        shown = "0" if hidden and hidden[index] else "1"
        SubElement(listed, "rule", key=f"rule-{index}", filter=test, label=label, symbol=str(index), checkstate=shown)
        symbol.set("name", str(index))
        symbols.append(symbol)
    if numbered:
        # New sites are drawn last, and so on top.
        SubElement(SubElement(renderer, "orderby"), "orderByClause", asc="0").text = '"existing"'
        _add_numbers(root)
    return _DOCTYPE + tostring(root, encoding="unicode")


def _add_numbers(root: Element) -> None:
    rules = SubElement(SubElement(root, "labeling", type="rule-based"), "rules", key="labels")
    for key, test, colour, size in (("new", 'NOT "existing"', "#ffffff", "8"), ("existing", '"existing"', INK, "5.5")):
        settings = SubElement(SubElement(rules, "rule", key=key, filter=test), "settings")
        # With no font family named, QGIS takes its own and has none to report missing.
        style = {
            "fieldName": "site_id",
            "fontSize": size,
            "fontSizeUnit": "Point",
            "fontWeight": "75",
            "textOpacity": "1",
        }
        SubElement(settings, "text-style", style, textColor=_rgba(colour))
        SubElement(settings, "placement", placement="1", quadOffset="4", priority="10" if key == "new" else "2")
        SubElement(settings, "rendering", drawLabels="1", displayAll=str(int(key == "new")), obstacle="0")


def _in(ids: list[int]) -> str:
    return f'"site_id" IN ({", ".join(map(str, ids))})'


def _by_colour(colours: Sequence[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number, colour in enumerate(colours, 1):
        groups.setdefault(colour, []).append(number)
    return groups


def _site_rules(words: Words, outline: str) -> list[Rule]:
    return [
        ('NOT "existing"', words("New site"), _marker(INK, "#ffffff", 6, 0.8, outlineColor=outline)),
        ('"existing"', words("Existing site"), _marker("#ffffff", INK, 3.6, 0.35, "square", outlineColor=outline)),
    ]


def colours_in(sites_style: str) -> dict[int, str]:
    """Each site's colour by its id, read back from the style that `plan_styles` gave the sites."""
    rules = re.findall(r"IN \(([\d, ]+)\) THEN '(#[0-9a-f]{6})'", sites_style)
    return {int(number): colour for ids, colour in rules for number in ids.split(",")}


def plan_styles(colours: Sequence[str], demand_kind: str, heaviest_flow: float, words: Words) -> dict[str, str]:
    """A style for each layer. Sites that share a colour share a line of the legend."""
    groups = _by_colour(colours)
    coloured = [
        (_in(ids), f"{words('Site')} {', '.join(map(str, ids[:8]))}{'…' * (len(ids) > 8)}", colour)
        for colour, ids in groups.items()
    ]
    outline = (
        " ".join(["CASE", *(f"WHEN {test} THEN '{colour}'" for test, _, colour in coloured), "END"])
        if coloured
        else "NULL"
    )
    width = {"outlineWidth": f'0.1 + 2.2 * sqrt("weight" / {heaviest_flow or 1:.9g})'}
    no_site = '"site_id" IS NULL'

    def demand(colour: str, *, unserved: bool = False) -> Element:
        if "Polygon" in demand_kind:
            return _fill(colour, 110, "dash", "b_diagonal") if unserved else _fill(colour, 12, "dot")
        if "Line" in demand_kind:
            return _line(colour, 0.4)
        return _marker("#ffffff", colour, 2, 0.6) if unserved else _marker(colour, colour, 0.7, 0)

    return {
        "sites": _qml(_site_rules(words, outline), numbered=True),
        "demand": _qml(
            [
                *((t, label, demand(c)) for t, label, c in coloured),
                (no_site, words("Unserved demand"), demand(UNSERVED, unserved=True)),
            ]
        ),
        "catchments": _qml([(test, label, _fill(colour, 28)) for test, label, colour in coloured]),
        "flows": _qml([(test, label, _line(colour, 0.8, width)) for test, label, colour in coloured]),
        "allocations": _qml([(test, label, _line(colour, 0.25)) for test, label, colour in coloured]),
        "streets": _qml(
            [
                *((t, label, _line(c, 0.18)) for t, label, c in coloured),
                (no_site, words("No site in reach"), _line(NO_SITE, 0.18)),
            ]
        ),
        "alternatives": _qml([('"in_zone"', words("Nearly as good (within 1%)"), _marker(INK, INK, 0.6, 0))]),
        "zones": _qml([("", words("Nearly as good (within 1%)"), _fill(INK, 25, "dash"))]),
        "benefit_zones": _qml([("", words("Keeps 95% of the site's benefit"), _fill(INK, 45, "dash"))]),
        "closed": _qml([("", words("Closed site"), _marker(UNSERVED, UNSERVED, 4, 0.9, "cross2"))]),
        "competitors": _qml([("", words("Competitor"), _marker(NO_SITE, INK, 3.4, 0.3, "diamond"))]),
        "boundary": _qml([("", words("Boundary"), _fill(INK, 0, "dash"))]),
        "districts": _qml([("", words("Districts"), _fill(DISTRICT, 0))]),
        "demand_points": _qml([(test, label, _marker(colour, colour, 0.5, 0)) for test, label, colour in coloured]),
        "lines": _qml([("", words("Lines"), _line(TRANSIT, 0.25))]),
        "stops": _qml([("", words("Stops"), _marker(TRANSIT, TRANSIT, 0.8, 0))]),
        "forest": _qml([("", words("Reciprocal forest"), _line(INK, 0.15))]),
    }


def stacked_styles(column: str | None, values: Sequence[int], words: Words) -> dict[str, str]:
    """Styles for layers that hold many plans. With a `column`, only its last value is switched on."""
    tests = [(f'"{column}" = {value}', f"{column} = {value}") for value in values] if column else [("", "")]
    hidden = [index < len(tests) - 1 for index in range(len(tests))]
    tinted = {"fillColor": "set_color_part(\"colour\", 'alpha', 60)", "outlineColor": '"colour"'}
    sites = [
        (f"{test} AND {kind}" if test else kind, f"{label} {name}".strip(), symbol)
        for test, label in tests
        for kind, name, symbol in _site_rules(words, '"colour"')
    ]
    return {
        "sites": _qml(sites, numbered=True, hidden=[off for off in hidden for _ in range(2)]),
        "catchments": _qml(
            [(test, label, _symbol("fill", tinted, outline_width=0.2)) for test, label in tests], hidden=hidden
        ),
    }


def surface_style(breaks: Sequence[float], labels: Sequence[str]) -> str:
    """For a raster of costs, in the classes of the map."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology", generator="geopmed")
    limits = {"classificationMin": "0", "classificationMax": f"{breaks[-1]:g}"}
    renderer = SubElement(
        SubElement(root, "pipe"), "rasterrenderer", limits, type="singlebandpseudocolor", band="1", opacity="1"
    )
    classes = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE", clip="0")
    for end, label, colour in zip([*breaks, math.inf], labels, RAMP, strict=True):
        SubElement(classes, "item", value=f"{end:g}", label=label, color=colour, alpha="255")
    return _DOCTYPE + tostring(root, encoding="unicode")
