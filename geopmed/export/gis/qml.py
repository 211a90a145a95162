"""QGIS's symbols, rules and labels, as QML."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from geopmed.export.views import INK

Rule = tuple[str, str, Element]  # a filter, a label for the legend, a symbol
_CLASSES = {"marker": "SimpleMarker", "line": "SimpleLine", "fill": "SimpleFill"}
DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"


class Style(NamedTuple):
    name: str
    qml: str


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


def symbol_of(kind: str, computed: dict[str, str] | None = None, **properties: Any) -> Element:
    symbol = Element("symbol", type=kind, alpha="1", clip_to_extent="1")
    layer = SubElement(symbol, "layer", {"class": _CLASSES[kind], "enabled": "1"})
    _options(layer, properties)
    if computed:
        driven = {name: {"active": True, "type": 3, "expression": text} for name, text in computed.items()}
        _options(SubElement(layer, "data_defined_properties"), {"name": "", "type": "collection", "properties": driven})
    return symbol


def line(colour: str, width: float, computed: dict[str, str] | None = None, **more: str) -> Element:
    ends = {"capstyle": "round", "joinstyle": "round"}
    return symbol_of("line", computed, line_color=_rgba(colour), line_width=width, **ends, **more)


def marker(colour: str, outline: str, size: float, stroke: float, shape: str = "circle", **computed: str) -> Element:
    return symbol_of(
        "marker",
        computed,
        name=shape,
        color=_rgba(colour),
        outline_color=_rgba(outline),
        size=size,
        outline_width=stroke,
    )


def fill(colour: str, alpha: int, outline: str = "solid", pattern: str = "solid") -> Element:
    return symbol_of(
        "fill",
        color=_rgba(colour, alpha),
        outline_color=_rgba(colour, 170),
        outline_width=0.2,
        outline_style=outline,
        style=pattern,
    )


def rule_style(
    rules: Sequence[Rule],
    *,
    numbered: bool = False,
    numbers_existing: bool = True,
    hidden: Sequence[bool] = (),
    is_first_view: bool = False,
) -> str:
    """The plugin switches on a layer that `is_first_view`."""
    categories = "Symbology|Labeling|CustomProperties"
    root = Element("qgis", version="3.22.0", styleCategories=categories, labelsEnabled=str(int(numbered)))
    _options(SubElement(root, "customproperties"), {"geopmed/is_first_view": is_first_view})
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
        _add_numbers(root, numbers_existing)
    return DOCTYPE + tostring(root, encoding="unicode")


def _add_numbers(root: Element, of_existing: bool) -> None:
    rules = SubElement(SubElement(root, "labeling", type="rule-based"), "rules", key="labels")
    kinds = ("new", 'NOT "existing"', "#ffffff", "8"), ("existing", '"existing"', INK, "5.5")
    for key, test, colour, size in kinds if of_existing else kinds[:1]:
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
