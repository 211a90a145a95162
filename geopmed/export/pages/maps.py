"""A plan's maps and their legends as SVG, for paper."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import shapely
import shapely.affinity
from markupsafe import Markup
from PIL import Image, ImageColor

from geopmed.base.arrays import Floats, Indices, Objects, extent
from geopmed.base.units import METRES_A_DEGREE
from geopmed.export import views
from geopmed.export.surface_pictures import SurfacePictures, as_url, pixel_centres
from geopmed.export.text.shown import n_enlarged
from geopmed.export.text.words import Words
from geopmed.export.transit_lines import hops_of, named_lines, shows_service
from geopmed.export.views import (
    DISTRICT,
    INK,
    QUIET_INK,
    UNSERVED,
    Shade,
    round_step,
)
from geopmed.geo.grid import CellGrid
from geopmed.geo.projection import past_180, spans_meridian
from geopmed.results.result import Result

WIDTH, LEAST_HEIGHT, MARGIN = 720, 300, 22  # in the drawing's units, of a quarter millimetre each
PIXELS_A_UNIT = 2.2  # about 220 to the inch on paper
LINES_AT_ONCE, FEW_LINES = 100_000, 20_000
DOT_PIXELS, DISTRICT_TEXT, LANE = 5, 11, 3
DOT_SIZES = (2_000, 9), (8_000, 6), (30_000, 4), (np.inf, 2)  # pixels, for fewer than so many dots
STREET = "#8b939e"
HALF_WIDTH = 1.7  # marks are enlarged by this on maps that stand two abreast
Legend = list[tuple[str, str, str]]
PAIR_HEIGHT = 1_100


class StillMap:
    def __init__(self, *plans: Result, height: int = WIDTH) -> None:
        """It draws the last of these plans, in a frame that holds them all."""
        self._plan, self._parts = plans[-1], list[str]()
        self._most_new = max(plan.summary["p"] + n_enlarged(plan.summary) for plan in plans)
        frame = views.still_frame(*plans)
        self._is_past_180 = spans_meridian(frame[:, 0])
        (west, south), (east, north) = extent(past_180(frame) if self._is_past_180 else frame)
        self._centre = np.array([west + east, south + north]) / 2
        metres = METRES_A_DEGREE * np.array([np.cos(np.radians(self._centre[1])), -1])
        size = np.maximum(np.abs(metres * [east - west, north - south]), 100)
        self._units_a_metre = float(((np.array([WIDTH, height]) - 2 * MARGIN) / size).min())
        self._height = max(round(size[1] * self._units_a_metre) + 2 * MARGIN, LEAST_HEIGHT)
        self._scale = metres * self._units_a_metre

    def _xy(self, lonlat: Floats) -> Floats:
        lonlat = past_180(lonlat) if self._is_past_180 else lonlat
        return (lonlat - self._centre) * self._scale + [WIDTH / 2, self._height / 2]

    def catchments(self) -> None:
        for path, colour in zip(self._paths("catchments"), self._plan.colours, strict=True):
            self._parts.append(f'<path d="{path}" fill="{escape(colour)}" class="ground"/>')

    def isochrones(self, words: Words) -> Legend:
        """Each is tinted, so the ground within a smaller limit is darker."""
        labels = views.isochrone_labels(self._plan, words)
        opacity = views.ISOCHRONE_TINT / max(len(labels), 2)
        style = f'fill="{views.ISOCHRONE}" fill-opacity="{opacity:.3f}" fill-rule="evenodd"'
        self._parts += [f'<path d="{path}" {style}/>' for path in self._paths("isochrones")]
        return [
            ("▇", f"{views.ISOCHRONE}{round(255 * opacity * (len(labels) - place)):02x}", label)
            for place, label in enumerate(labels)
        ]

    def ground(self, colour: str, *, with_demand: bool = False) -> None:
        """The streets or the passable cells, all alike. Where there are neither, the demand may stand in."""
        plan = self._plan
        if len(plan.layers["streets"]):
            self.lines(plan.layers["streets"].geometry.to_numpy(), colour)
        elif plan.surface is not None:
            self._surface(plan.surface.grid, *views.passable_cells(plan.surface))
        elif with_demand:
            self.dots(_places(plan), colour, len(plan.drawing["points"]))

    def colouring(self, plan: Result, kinds: Indices, shades: list[Shade], coloured: str | None = None) -> Legend:
        """`kinds` has a place in `shades`, or -1, for all that the plan's map colours."""
        drawn, coloured = np.unique(kinds[kinds >= 0]).tolist(), coloured or views.coloured(plan)
        if coloured == "surface":
            assert plan.surface is not None
            self._surface(plan.surface.grid, kinds, [shade.colour for shade in shades])
        elif coloured == "streets":
            streets = plan.layers["streets"].geometry.to_numpy()
            for kind in drawn:
                _, colour, is_bold, is_dotted = shades[kind]
                self.lines(streets[kinds == kind], colour, is_bold=is_bold, is_dotted=is_dotted, of_all=len(kinds))
        else:
            self.ground(views.BARE_GROUND)
            enlarged = 1.5 if views.first_view(plan) == "shortage" else 1  # they lie on tinted ground
            for kind in drawn:
                self.dots(_places(plan)[kinds == kind], shades[kind].colour, len(kinds), enlarged)
        mark = "━" if coloured == "streets" else "■"
        return [("┅" if shades[kind].is_dotted else mark, shades[kind].colour, shades[kind].label) for kind in drawn]

    def unserved(self, plan: Result, words: Words) -> Legend:
        legend, points = [], plan.drawing["points"]
        (no_trip, no_place), (far, full) = views.unserved_points(points), views.unserved_classes(plan.summary, words)
        if no_place.any():
            self.dots(_places(plan)[no_place], full.colour, len(points))
            legend.append(("■", full.colour, full.label))
        if no_trip.sum() > views.MOST_RINGS and len(plan.layers["streets"]):
            self.dots(_places(plan)[no_trip], far.colour, len(points))
            legend.append(("▪", far.colour, far.label))
        elif no_trip.any():
            self.rings(_places(plan)[no_trip], far.colour)
            legend.append(("○", far.colour, far.label))
        return legend

    def _surface(self, grid: CellGrid, classes: Indices, palette: list[str]) -> None:
        half = np.array([WIDTH, self._height]) / 2 / self._scale
        sizes = int(WIDTH * PIXELS_A_UNIT), int(self._height * PIXELS_A_UNIT)
        pictures = SurfacePictures(grid, *map(pixel_centres, self._centre - half, self._centre + half, sizes))
        self._add_picture(as_url(pictures.of(classes, palette)))

    def districts(self) -> None:
        path = "".join(self._paths("districts"))
        self._parts.append(f'<path d="{path}" fill="none" stroke="{DISTRICT}" stroke-width="0.9"/>')

    def district_names(self) -> None:
        """Each stands in its district, clear of the sites and of the other names, where there is room."""
        sites = self._xy(shapely.get_coordinates(self._plan.layers["sites"].geometry))
        taken = list(shapely.box(*(sites - 9).T, *(sites + 9).T))
        for name, place, bounds in views.district_labels(self._plan, self._frame):
            (x, y), half = self._xy(place[None])[0], 0.32 * DISTRICT_TEXT * len(name)
            if 2 * half > 1.5 * np.ptp(self._xy(bounds.reshape(2, 2))[:, 0]):
                continue
            x = np.clip(x, half, WIDTH - half)
            for lower in 0, 18, -18:
                box = shapely.box(x - half, y + lower - 6, x + half, y + lower + 6)
                if not shapely.intersects(box, taken).any():
                    taken.append(box)
                    at = f'x="{x:.0f}" y="{y + lower:.0f}" font-size="{DISTRICT_TEXT}"'
                    self._parts.append(f'<text class="district" {at}>{escape(name)}</text>')
                    break

    def service(self, words: Words) -> Legend:
        """A mark of "" in the legend is a named line."""
        (named, has_more), legend = named_lines(self._plan, words), []
        if has_more:
            self.lines(hops_of(self._plan.layers["lines"]), views.TRANSIT, of_all=FEW_LINES)
        paths = []
        for line in named:
            ends = self._xy(shapely.get_coordinates(line.hops)).reshape(-1, 2, 2) @ [1, 1j]
            ends += (LANE * line.lane * 1j * np.exp(1j * np.angle(ends[:, 1] - ends[:, 0])))[:, None]
            paths.append("".join(f"M{a.real:.1f} {a.imag:.1f}L{b.real:.1f} {b.imag:.1f}" for a, b in ends))
            legend.append(("", line.colour, line.name))
        strokes = [
            ("".join(paths), INK, LANE + 0.6),
            *((path, line.colour, LANE - 1) for path, line in zip(paths, named, strict=True)),
        ]
        self._parts += [
            f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:g}" stroke-linecap="round"/>'
            for path, colour, width in strokes
        ]
        return [*legend, ("─", views.TRANSIT, words("Other lines" if named else "Lines"))] if has_more else legend

    def outside(self, words: Words) -> str:
        xy = self._xy(_places(self._plan))
        return views.outside_note(self._plan, ((xy < 0) | (xy > [WIDTH, self._height])).any(axis=1), words)

    @property
    def _frame(self) -> Any:
        half = np.abs((np.array([WIDTH, self._height]) / 2 - MARGIN) / self._scale)
        frame = shapely.box(*(self._centre - half), *(self._centre + half))
        return frame | shapely.affinity.translate(frame, -360) if self._is_past_180 else frame

    def _paths(self, layer: str) -> Iterator[str]:
        shapes = shapely.transform(self._plan.layers[layer].geometry.to_numpy(), self._xy)
        for shape in shapely.simplify(shapes, 0.4, preserve_topology=False):
            rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(shape)))
            yield "".join(f"M{' '.join(map(str, ring.round(1).ravel().tolist()))}Z" for ring in rings)

    def lines(
        self, lines: Objects, colour: str, *, is_bold: bool = False, is_dotted: bool = False, of_all: int = 0
    ) -> None:
        """They are drawn thicker where all the map's lines, of which these may be only some, leave room."""
        pixels = np.concatenate([self._along(some) for some in np.array_split(lines, len(lines) // LINES_AT_ONCE + 1)])
        if is_dotted:
            pixels = pixels[(pixels // DOT_PIXELS).sum(axis=1) % 2 == 0]
        is_sparse = max(len(lines), of_all) < FEW_LINES
        self._picture(pixels, colour, 1 + is_bold + is_sparse)

    def _along(self, lines: Objects) -> Floats:
        lonlat, line = shapely.get_coordinates(lines, return_index=True)
        xy, first = self._xy(lonlat) * PIXELS_A_UNIT, np.flatnonzero(np.diff(line) == 0)
        if len(lines) > LINES_AT_ONCE / 2:  # on so large a map, most steps stay within a pixel
            moves = np.diff(np.floor(xy[:, 0]) * 4 * WIDTH + np.floor(xy[:, 1])) != 0
            first = first[moves[first]]
        step = xy[first + 1] - xy[first]
        count = np.minimum(np.maximum(np.abs(step[:, 0]), np.abs(step[:, 1])), 4 * WIDTH).astype(np.int64) + 1
        share = (np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)) / np.repeat(count, count)
        return np.repeat(xy[first], count, axis=0) + np.repeat(step, count, axis=0) * share[:, None]

    def dots(self, lonlat: Floats, colour: str, of_all: int, enlarged: float = 1) -> None:
        size = next(size for most, size in DOT_SIZES if of_all < most)
        self._picture(self._xy(lonlat) * PIXELS_A_UNIT, colour, int(enlarged * size))

    def rings(self, lonlat: Floats, colour: str) -> None:
        """Hollow, so that they differ from dots in grey print too."""
        self._picture(self._xy(lonlat) * PIXELS_A_UNIT, colour, 15 if len(lonlat) < 2_000 else 7, is_hollow=True)

    def _picture(self, pixels: Floats, colour: str, thickness: int, *, is_hollow: bool = False) -> None:
        width, height = int(WIDTH * PIXELS_A_UNIT), int(self._height * PIXELS_A_UNIT)
        x, y = pixels.T - thickness // 2
        inside = (x >= 0) & (y >= 0) & (x < width - thickness) & (y < height - thickness)
        if not inside.any():
            return
        ink, places = np.zeros(height * width, bool), y[inside].astype(np.int64) * width + x[inside].astype(np.int64)
        for across, down in np.ndindex(thickness, thickness):
            if not is_hollow or 0.27 < np.hypot(across - thickness // 2, down - thickness // 2) / thickness < 0.52:
                ink[places + down * width + across] = True
        picture = Image.frombytes(
            "P", (width, height), np.packbits(ink.reshape(height, width), axis=1).tobytes(), "raw", "P;1"
        )
        picture.putpalette([255, 255, 255, *ImageColor.getrgb(colour)])
        self._add_picture(as_url(picture, transparency=0, compress_level=1))

    def _add_picture(self, url: str) -> None:
        self._parts.append(f'<image width="{WIDTH}" height="{self._height}" href="{url}"/>')

    def sites(self, enlarged: float = 1, *, only_existing: bool = False) -> None:
        layers, count = self._plan.layers, self._most_new
        sites = layers["sites"][views.is_marked(self._plan) & (layers["sites"]["existing"] | (not only_existing))]
        radius = enlarged * (11 if (count or len(sites)) <= 30 else 7.5 if (count or len(sites)) <= 120 else 3)
        if views.first_view(self._plan) == "shortage":  # the sites must not hide it
            radius = enlarged * (7.5 if len(sites) <= 30 else 3 if len(sites) <= 200 else 1.5)
        for name, mark, colour in ("competitors", "◆", QUIET_INK), ("closed", "✕", UNSERVED):
            for x, y in self._xy(shapely.get_coordinates(layers[name].geometry)) if name in layers else ():
                self._parts.append(
                    f'<text x="{x:.1f}" y="{y:.1f}" font-size="{15 * enlarged}" font-weight="700" '
                    f'fill="{colour}">{mark}</text>'
                )
        rim = QUIET_INK if count else INK
        changed = [] if only_existing else [action["site_id"] for action in self._plan.summary.get("actions", [])]
        sites = sites.assign(is_bold=~sites["existing"] | sites["site_id"].isin(changed)).sort_values(
            "is_bold", ascending=False, kind="stable"
        )
        placed = zip(
            sites["site_id"],
            sites["existing"],
            sites["is_bold"],
            self._xy(shapely.get_coordinates(sites.geometry)),
            strict=True,
        )
        for number, is_existing, is_bold, (x, y) in reversed(list(placed)):
            size = min(radius, 5.5 * enlarged if len(sites) <= 40 else 3) if count and not is_bold else radius
            paint = f'fill="{INK}" stroke="#fff"' if is_bold else f'fill="#fff" stroke="{rim}"'
            square = f'rect x="{-size}" y="{-size}" width="{2 * size}" height="{2 * size}"'
            shape = f"{square} {paint}" if is_existing else f'circle r="{size}" {paint}'
            label = (
                f'<text font-size="{size * (1.15 if number < 100 else 0.95):.1f}" '
                f'fill="{"#fff" if is_bold else INK}">{int(number)}</text>'
            )
            self._parts.append(f'<g transform="translate({x:.1f} {y:.1f})"><{shape}/>{label * (size > 5)}</g>')

    def svg(self, words: Words, enlarged: float = 1) -> Markup:
        metres, y = round_step(80 / self._units_a_metre), self._height - 12
        label, length = words.length(metres), metres * self._units_a_metre
        furniture = (
            f'<path d="M12 {y - 5}v5h{length:.1f}v-5M{WIDTH - 18} 52v-22l-4 8m4 -8l4 8" fill="none" '
            f'stroke="{INK}" stroke-width="1.4"/>'
            f'<g font-size="{11 * enlarged}"><text x="{12 + length / 2:.0f}" '
            f'y="{y - 9 * enlarged}">{label}</text><text x="{WIDTH - 18}" y="18">N</text></g>'
        )
        return Markup(
            f'<svg class="map" viewBox="0 0 {WIDTH} {self._height}" role="img" '
            f'style="--height: {self._height / 4:.0f}mm" '
            f'aria-label="{escape(words("Map"))}">{"".join(self._parts)}{furniture}</svg>'
        )


def _places(plan: Result) -> Floats:
    return plan.drawing["points"][["lon", "lat"]].to_numpy(float)


def report_map(plan: Result, words: Words, height: int) -> tuple[Markup, Legend, str]:
    """The map, its legend, and a sentence on any demand that lies outside it."""
    drawing, summary = StillMap(plan, height=height), plan.summary
    legend = [("●", "", words("New site"))] if summary["p"] else []
    legend += [("■", "", words("Enlarged site"))] if n_enlarged(summary) else []
    legend += [("□", "", words("Existing site"))] if summary["n_existing"] else []
    if views.first_view(plan) == "site":
        drawing.catchments()
        drawing.ground(STREET, with_demand=True)
        legend.append(("▩", "#7fb8d8", words("Zones") if "attendance" in summary else words("Catchments")))
    elif views.first_view(plan) == "shortage":
        tints = drawing.isochrones(words)
        legend += drawing.colouring(plan, *views.first_colouring(plan, words)) + tints
    else:
        legend += drawing.colouring(plan, *views.first_colouring(plan, words))
    if shows_service(plan) and views.first_view(plan) != "shortage":
        legend += drawing.service(words)
    if "districts" in plan.layers:
        drawing.districts()
        legend.append(("━", views.DISTRICT, words("Districts")))
    legend += drawing.unserved(plan, words)
    legend += [("✕", views.UNSERVED, words("Closed site"))] if "closed" in plan.layers else []
    legend += [("◆", views.QUIET_INK, words("Competitor"))] if "competitors" in plan.layers else []
    if "districts" in plan.layers:
        drawing.district_names()
    drawing.sites()
    return drawing.svg(words), legend, drawing.outside(words)


def before_and_after(plan: Result, words: Words) -> tuple[dict[str, Markup], Legend]:
    """On a friction surface, maps of travel time before and after, keyed by caption; and their legend."""
    if views.coloured(plan) != "surface" or not views.has_changes(plan):
        return {}, []
    return _side_by_side(plan, {words("Before"): views.as_today(plan), words("After"): plan}, words, words("Before"))


def of_each_set(plan: Result, words: Words) -> tuple[dict[str, Markup], Legend]:
    """Likewise, for each mode and each scenario."""
    sets = {shown.label: own for shown, own in views.in_each_set(plan, words)}
    return _side_by_side(plan, sets, words) if sets else ({}, [])


def _side_by_side(
    plan: Result, moments: dict[str, Result], words: Words, today: str | None = None
) -> tuple[dict[str, Markup], Legend]:
    maps, legend, breaks = {}, [], views.breaks_of(plan)
    for name, moment in moments.items():
        drawing = StillMap(plan, height=PAIR_HEIGHT)
        legend += drawing.colouring(moment, views.bands_of(moment, breaks), views.cost_classes(breaks, words))
        legend += drawing.unserved(moment, words)
        drawing.sites(only_existing=name == today)
        maps[name] = drawing.svg(words, HALF_WIDTH)
    return maps, list(dict.fromkeys(legend))
