"""The report's map and its legend, which has a mark, a colour and a label for each line."""

import numpy as np
from markupsafe import Markup

from geopmed.base.arrays import Mask
from geopmed.export import colours, views
from geopmed.export.pages.maps import HALF_WIDTH, STREET, StillMap
from geopmed.export.text.words import Words, is_compared
from geopmed.results.result import Result

Legend = list[tuple[str, str, str]]
PAIR_HEIGHT = 1_100


def report_map(plan: Result, words: Words, height: int) -> tuple[Markup, Legend]:
    drawing, summary, points = _ReportMap(plan, words, height), plan.summary, plan.drawing["points"]
    legend = [("●", "", words("New site"))] * bool(summary["p"])
    legend += [("□", "", words("Existing site"))] * bool(summary["n_existing"])
    legend += {"change": drawing.changes, "site": drawing.grounds, "cost": drawing.costs}[views.first_view(plan)]()
    if views.shows_service(plan) and len(hops := views.hops_of(plan)):
        drawing.lines(hops, colours.TRANSIT, of_all=len(plan.layers["streets"]))
        legend.append(("━", colours.TRANSIT, words("Lines")))
    if "districts" in plan.layers:
        drawing.districts()
        legend.append(("━", colours.DISTRICT, words("Districts")))
    if (unserved := (points["cost"].isna() & (points["weight"] > 0)).to_numpy()).any():
        if are_ringed := unserved.sum() <= views.MOST_RINGS or not len(plan.layers["streets"]):
            drawing.rings(drawing.lonlat[unserved], colours.UNSERVED)
        else:
            drawing.dots(drawing.lonlat[unserved], colours.UNSERVED, len(points))
        legend.append(("○" if are_ringed else "▪", colours.UNSERVED, words("Unserved demand")))
    elif plan.surface is not None and "cost_before" in points and points["cost_before"].isna().any():
        legend.append(("○", colours.UNSERVED, words("Unserved demand")))  # for the map of before
    legend += [("✕", colours.UNSERVED, words("Closed site"))] * ("closed" in plan.layers)
    legend += [("◆", colours.QUIET_INK, words("Competitor"))] * ("competitors" in plan.layers)
    drawing.sites()
    return drawing.svg(words), legend


def before_and_after(plan: Result, words: Words) -> dict[str, Markup]:
    """On a friction surface, a small map of each moment under its name. They share the legend of the large one."""
    surface, points, maps = plan.surface, plan.drawing["points"], {}
    if surface is None or surface.before is None or not is_compared(plan.summary):
        return {}
    for name, cost, column in ("Before", surface.before, "cost_before"), ("After", surface.cost, "cost"):
        drawing = StillMap(plan, height=PAIR_HEIGHT)
        drawing.surface(surface.grid, cost, views.breaks_of(plan))
        unserved = points[points[column].isna() & (points["weight"] > 0)]
        drawing.rings(unserved[["lon", "lat"]].to_numpy(float), colours.UNSERVED)
        drawing.sites(only_existing=name == "Before")
        maps[words(name)] = drawing.svg(words, HALF_WIDTH)
    return maps


class _ReportMap(StillMap):
    """Each of the three views draws itself, and gives its lines of the legend."""

    def __init__(self, plan: Result, words: Words, height: int) -> None:
        super().__init__(plan, height=height)
        self._words, self._streets = words, plan.layers["streets"].geometry.to_numpy()
        self.lonlat = plan.drawing["points"][["lon", "lat"]].to_numpy(float)

    def grounds(self) -> Legend:
        self.catchments()
        self._all(STREET)
        return [("▩", "#7fb8d8", self._words("Catchments"))]

    def changes(self) -> Legend:
        changes, words = views.changes_of(self._plan), self._words
        assert changes is not None
        self._all(colours.UNCHANGED)
        kinds = (-1, colours.BETTER, words("Shorter trip")), (1, colours.WORSE, words("Longer trip"))
        return [
            (self._some(changes.signs == sign, colour, of_streets=changes.are_of_streets, is_bold=True), colour, label)
            for sign, colour, label in kinds
            if sign in changes.signs
        ]

    def costs(self) -> Legend:
        breaks = views.breaks_of(self._plan)
        classes = list(zip(colours.RAMP, views.band_labels(breaks, self._words), strict=True))
        if (surface := self._plan.surface) is not None:
            self.surface(surface.grid, surface.cost, breaks)
            return [("■", colour, label) for colour, label in classes]
        band, has_streets = views.cost_bands(views.drawn_costs(self._plan)["cost"], breaks), len(self._streets) > 0
        self._some(band < 0, colours.NO_SITE, of_streets=has_streets)
        return [
            (self._some(band == place, colour, of_streets=has_streets), colour, label)
            for place, (colour, label) in enumerate(classes)
        ]

    def _all(self, colour: str) -> None:
        self._some(np.ones(len(self._streets) or len(self.lonlat), bool), colour, of_streets=len(self._streets) > 0)

    def _some(self, which: Mask, colour: str, *, of_streets: bool, is_bold: bool = False) -> str:
        """Draws these streets or demand points, and gives their mark in the legend."""
        if of_streets:
            self.lines(self._streets[which], colour, is_bold=is_bold, of_all=len(which))
        else:
            self.dots(self.lonlat[which], colour, len(which))
        return "━" if of_streets else "■"
