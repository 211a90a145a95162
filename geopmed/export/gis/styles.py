"""Each layer's styles for QGIS, in the map's colours."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

from geopmed.base.arrays import LEAST_CHANGE
from geopmed.export import views
from geopmed.export.gis.qml import DOCTYPE, Rule, Style, fill, line, marker, rule_style, symbol_of
from geopmed.export.text.words import Words
from geopmed.export.views import DISTRICT, INK, NO_SITE, QUIET_INK, RAMP, TRANSIT, UNSERVED, Shade
from geopmed.model.registry import question_of
from geopmed.model.summary import BUILD, ENLARGE
from geopmed.results.causes import NO_PLACE
from geopmed.results.result import Result

MOST_NUMBERED = 40  # existing sites
_NO_SITE = '"site_id" IS NULL'


def _in(ids: list[int]) -> str:
    return f'"site_id" IN ({", ".join(map(str, ids))})'


def _by_colour(colours: Sequence[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number, colour in enumerate(colours, 1):
        groups.setdefault(colour, []).append(number)
    return groups


def _site_rules(words: Words, outline: str | None, *, is_crowded: bool = False) -> list[Rule]:
    """`outline` is an expression for each site's colour."""
    computed, size = {"outlineColor": outline} if outline else {}, 1.8 if is_crowded else 3.6
    return [
        ('NOT "existing"', words("New site"), marker(INK, "#ffffff", 6, 0.8, "circle", **computed)),
        ('"existing"', words("Existing site"), marker("#ffffff", INK, size, size / 10, "square", **computed)),
    ]


def _action_rules(words: Words) -> list[Rule]:
    kinds = (BUILD, words("New site"), "circle"), (ENLARGE, words("Enlarged site"), "square")
    return [
        (f"\"action\" = '{action}'", label, marker(INK, "#ffffff", 7.5, 0.8, shape)) for action, label, shape in kinds
    ]


def colours_in(sites_style: str) -> dict[int, str]:
    """Each site's colour by its id, read back from the style that `plan_styles` gave the sites."""
    rules = re.findall(r"IN \(([\d, ]+)\) THEN '(#[0-9a-f]{6})'", sites_style)
    return {int(number): colour for ids, colour in rules for number in ids.split(",")}


def _demand_symbol(kind: str, colour: str, size: float, alpha: int) -> Element:
    if "Polygon" in kind:
        return fill(colour, alpha, "dot")
    return line(colour, 0.4) if "Line" in kind else marker(colour, colour, size, 0)


def _unserved_rules(plan: Result, kind: str, words: Words) -> list[Rule]:
    far, full = views.unserved_classes(plan.summary, words)
    ring = fill(far.colour, 110, "dash", "b_diagonal") if "Polygon" in kind else marker("#ffffff", far.colour, 2, 0.6)
    symbol = line(far.colour, 0.4) if "Line" in kind else ring
    causes = plan.summary.get("unserved_causes", {})
    # A row may have a trip by one mode, or in one scenario, and none in another.
    lacks_trip = '"unserved_cause" IS NOT NULL' if causes and "drawn_for" in plan.summary else _NO_SITE
    if NO_PLACE not in causes:
        return [(lacks_trip, far.label, symbol)]
    return [
        (f"\"unserved_cause\" = '{NO_PLACE}'", full.label, _demand_symbol(kind, full.colour, 1.4, 150)),
        (f"{lacks_trip} AND \"unserved_cause\" != '{NO_PLACE}'", far.label, symbol),
    ]


def _layer_of_points(plan: Result) -> str:
    """Rows that were not spread are drawn once, and not once for each mode and scenario."""
    are_piled_up = "drawn_for" in plan.summary and not plan.summary["options"]["spread"]
    return "demand_points" if "demand_points" in plan.layers and not are_piled_up else "demand"


def _class_tests(plan: Result) -> list[str]:
    """For each class of `views.first_colouring`, its filter."""
    if views.first_view(plan) == "shortage":
        average, half = (f"{value:.17g}" for value in views.shortage_breaks(plan.summary))
        ranges = [f">= {average}", f'< {average} AND "per_1000" >= {half}', f"< {half}"]
        return [
            *(f'"weight" > 0 AND "per_1000" > 0 AND "per_1000" {each}' for each in ranges),
            '"weight" > 0 AND "per_1000" = 0',
        ]
    if views.first_view(plan) == "cost":
        ends = [-1, *views.breaks_of(plan), 1e300]
        return [*(f'"cost" > {low:g} AND "cost" <= {high:g}' for low, high in pairwise(ends)), '"cost" IS NULL']
    tests = {
        views.NO_TRIP: '"cost_before" IS NULL AND "cost" IS NULL',
        views.FIRST_TRIP: '"cost_before" IS NULL AND "cost" IS NOT NULL',
        views.LOST_TRIP: '"cost_before" IS NOT NULL AND "cost" IS NULL',
        views.SHORTER_TRIP: f'"cost" < "cost_before" - {LEAST_CHANGE:f}',
        views.LONGER_TRIP: f'"cost" > "cost_before" + {LEAST_CHANGE:f}',
    }
    lived_on = '"can_stop" AND ' if "can_stop" in views.drawn_trips(plan) else ""
    return [lived_on + tests[kind] if kind in tests else "ELSE" for kind in views.CHANGES]


def plan_styles(plan: Result, words: Words) -> dict[str, list[Style]]:
    """For each layer, the style that shows what the map opens on. Where that is not by site, that one follows."""
    kinds = plan.layers["demand"].geometry.dropna().head(1000).geom_type.mode()
    demand = {"demand": "".join(kinds[:1]), "demand_points": "Point"}
    heaviest = plan.layers["flows"]["weight"].to_numpy().max(initial=0)
    width = {"outlineWidth": f'0.1 + 2.2 * sqrt("weight" / {heaviest or 1:.9g})'}
    styles = {name: [Style(name, qml)] for name, qml in _of_any_view(words).items()}
    styles |= _of_isochrones(plan, words)
    by_site = _by_site(plan, demand, width, words)
    if views.first_view(plan) == "site":
        return styles | {name: [Style(name, qml)] for name, qml in by_site.items()}
    first = _by_trip(plan, demand, width, words)
    return styles | {name: [Style(name, first[name]), Style(words("By site"), qml)] for name, qml in by_site.items()}


def _of_isochrones(plan: Result, words: Words) -> dict[str, list[Style]]:
    limits = question_of(plan.summary).limits
    alpha, labels = round(255 * views.ISOCHRONE_TINT / max(len(limits), 2)), views.isochrone_labels(plan, words)
    rules = [
        (f'"within" = {limit!r}', label, fill(views.ISOCHRONE, alpha))
        for limit, label in zip(limits, labels, strict=False)
    ]
    qml = rule_style(rules, is_first_view=views.first_view(plan) == "shortage")
    return {name: [Style(name, qml)] for name in ("isochrones", "isochrones_before")}


def _by_trip(plan: Result, demand: dict[str, str], width: dict[str, str], words: Words) -> dict[str, str]:
    coloured, (kinds, shades) = views.coloured(plan), views.first_colouring(plan, words)
    classes = [
        (test, shade)
        for kind, (test, shade) in enumerate(zip(_class_tests(plan), shades, strict=True))
        if kind in kinds or views.first_view(plan) == "shortage"  # a tract may be in a class that no point is in
    ]
    streets = [(test, shade.label, _street(shade)) for test, shade in classes] if coloured == "streets" else []

    def of_demand(name: str, kind: str) -> str:
        is_drawn = name == _layer_of_points(plan)
        if coloured == "demand" and (is_drawn or views.first_view(plan) == "shortage"):
            rules = [(test, shade.label, _demand_symbol(kind, shade.colour, 1.4, 150)) for test, shade in classes]
            return rule_style([*rules, *_unserved_rules(plan, kind, words)], is_first_view=is_drawn)
        served = f"NOT {_NO_SITE}", words("Demand"), _demand_symbol(kind, QUIET_INK, 0.5, 12)
        # Dots would hide the streets, and a polygon of which a part has no place would seem to have none.
        hidden = ["Polygon" not in kind, NO_PLACE in plan.summary.get("unserved_causes", {}), False]
        return rule_style([served, *_unserved_rules(plan, kind, words)], hidden=hidden)

    is_crowded = plan.summary["n_existing"] > MOST_NUMBERED
    sites = _site_rules(words, None, is_crowded=is_crowded)
    if question_of(plan.summary).is_access:
        sites = [("" if views.is_marked(plan).all() else '"capacity" > 0', *sites[1][1:])]
    return {
        "sites": rule_style(sites, numbered=True, numbers_existing=not is_crowded),
        "actions": rule_style(_action_rules(words)),
        "streets": rule_style(streets or [("", words("Streets"), line(views.BARE_GROUND, 0.18))]),
        "catchments": rule_style([("", words("Catchments"), fill(NO_SITE, 0, "dot"))]),
        "attendance_zones": rule_style([("", words("Zones"), fill(NO_SITE, 0))]),
        "flows": rule_style([("", words("Flows"), line(QUIET_INK, 0.8, width))]),
        "allocations": rule_style([("", words("Divided among sites"), line(QUIET_INK, 0.15))]),
        **{name: of_demand(name, kind) for name, kind in demand.items()},
    }


def _street(shade: Shade) -> Element:
    return line(shade.colour, 0.45 if shade.is_bold else 0.26, line_style="dot" if shade.is_dotted else "solid")


def _by_site(plan: Result, demand: dict[str, str], width: dict[str, str], words: Words) -> dict[str, str]:
    """Sites that share a colour share a line of the legend."""
    coloured = [
        (_in(ids), f"{words('Site')} {', '.join(map(str, ids[:8]))}{'…' * (len(ids) > 8)}", colour)
        for colour, ids in _by_colour(plan.colours).items()
    ]
    outline = " ".join(["CASE", *(f"WHEN {test} THEN '{colour}'" for test, _, colour in coloured), "END"])

    def rules(symbol: Callable[[str], Element]) -> list[Rule]:
        return [(test, label, symbol(colour)) for test, label, colour in coloured]

    def of_demand(name: str, kind: str) -> str:
        served = rules(lambda colour: _demand_symbol(kind, colour, 0.7, 12))
        is_first_view = views.coloured(plan) == "demand" and name == _layer_of_points(plan)
        return rule_style([*served, *_unserved_rules(plan, kind, words)], is_first_view=is_first_view)

    no_trip = _NO_SITE, words(views.NO_TRIP.label), _street(views.NO_TRIP)
    return {
        "sites": rule_style(_site_rules(words, outline if coloured else None), numbered=True),
        "streets": rule_style([*rules(lambda colour: line(colour, 0.18)), no_trip]),
        "catchments": rule_style(rules(lambda colour: fill(colour, 28))),
        "attendance_zones": rule_style(rules(lambda colour: fill(colour, 70))),
        "flows": rule_style(rules(lambda colour: line(colour, 0.8, width))),
        "allocations": rule_style(rules(lambda colour: line(colour, 0.25))),
        **{name: of_demand(name, kind) for name, kind in demand.items()},
    }


def _of_any_view(words: Words) -> dict[str, str]:
    return {
        "alternatives": rule_style([('"in_zone"', words("Nearly as good (within 1%)"), marker(INK, INK, 0.6, 0))]),
        "zones": rule_style([("", words("Nearly as good (within 1%)"), fill(INK, 25, "dash"))]),
        "benefit_zones": rule_style([("", words("Keeps 95% of the site's benefit"), fill(INK, 45, "dash"))]),
        "closed": rule_style([("", words("Closed site"), marker(UNSERVED, UNSERVED, 4, 0.9, "cross2"))]),
        "competitors": rule_style([("", words("Competitor"), marker(NO_SITE, INK, 3.4, 0.3, "diamond"))]),
        "site_reach": rule_style([("", words("Each site's reach"), fill(INK, 0))]),
        "boundary": rule_style([("", words("Boundary"), fill(INK, 0, "dash"))]),
        "districts": rule_style([("", words("Districts"), fill(DISTRICT, 0))]),
        "lines": rule_style([("", words("Lines"), line(TRANSIT, 0.25))]),
        "stops": rule_style([("", words("Stops"), marker(TRANSIT, TRANSIT, 0.8, 0))]),
        "forest": rule_style([("", words("Reciprocal forest"), line(INK, 0.15))]),
    }


def stacked_styles(column: str | None, values: Sequence[int], words: Words) -> dict[str, list[Style]]:
    """Styles for layers that hold many plans. With a `column`, only its last value is switched on."""
    tests = [(f'"{column}" = {value}', f"{column} = {value}") for value in values] if column else [("", "")]
    hidden = [index < len(tests) - 1 for index in range(len(tests))]
    tinted = {"fillColor": "set_color_part(\"colour\", 'alpha', 60)", "outlineColor": '"colour"'}
    sites = [
        (f"{test} AND {kind}" if test else kind, f"{label} {name}".strip(), symbol)
        for test, label in tests
        for kind, name, symbol in _site_rules(words, '"colour"')
    ]
    styles = {
        "sites": rule_style(sites, numbered=True, hidden=[off for off in hidden for _ in range(2)]),
        "catchments": rule_style(
            [(test, label, symbol_of("fill", tinted, outline_width=0.2)) for test, label in tests], hidden=hidden
        ),
    }
    return {name: [Style(name, qml)] for name, qml in styles.items()}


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
    return DOCTYPE + tostring(root, encoding="unicode")
