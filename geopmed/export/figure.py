"""A plan as a Matplotlib figure."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.collections import LineCollection

from geopmed.base.arrays import Indices, extent
from geopmed.export import views
from geopmed.export.surface_pictures import SurfacePictures, corners_of, pixel_centres
from geopmed.export.text.words import words_of
from geopmed.export.views import INK, NO_SITE, UNSERVED, Shade
from geopmed.results.result import Result

MOST_NUMBERED, PIXELS = 150, 1200
MARGIN, LEAST_MARGIN = 0.04, 0.0005  # of the frame; in degrees
FEW_SITES = 40  # more have smaller marks


def plot(plan: Result, ax: Any) -> Any:
    """It shows what the map opens on."""
    summary, layers, words = plan.summary, plan.layers, words_of(plan.summary)
    if ax is None:
        ax = plt.subplots(figsize=(9, 8), layout="constrained")[1]
    if views.first_view(plan) == "site":
        _draw_by_site(plan, ax)
    else:
        _draw_classes(plan, *views.first_colouring(plan, words), ax)
    points = plan.drawing["points"]
    (no_trip, no_place), (far, full) = views.unserved_points(points), views.unserved_classes(summary, words)
    for own, shade, fill in (no_place, full, full.colour), (no_trip, far, "none"):
        if own.any():
            style = {"facecolors": fill, "edgecolors": shade.colour, "label": shade.label, "zorder": 2.5}
            ax.scatter(points["lon"][own], points["lat"][own], 14 if own.sum() <= views.MOST_RINGS else 2, **style)
    sites = layers["sites"][views.is_marked(plan)]
    scale = 1 if len(sites) <= FEW_SITES else 0.5
    marks: list[tuple[Any, str, dict[str, Any]]] = [
        (layers.get("competitors"), words("Competitor"), {"marker": "D", "color": "#56616e", "s": 25}),
        (layers.get("closed"), words("Closed site"), {"marker": "x", "color": UNSERVED, "zorder": 4}),
        (
            sites[sites["existing"]],
            words("Existing site"),
            {"marker": "s", "color": "white", "edgecolors": INK, "s": 30 * scale},
        ),
        (
            sites[
                sites["existing"] & sites["site_id"].isin([each["site_id"] for each in plan.summary.get("actions", [])])
            ],
            words("Enlarged site"),
            {"marker": "s", "color": INK, "edgecolors": "white", "s": 90 * scale},
        ),
        (
            new := sites[~sites["existing"]],
            words("New site"),
            {"color": INK, "edgecolors": "white", "s": 220 * scale if len(new) <= MOST_NUMBERED else 15},
        ),
    ]
    for layer, label, style in marks:
        if layer is not None and len(layer):
            ax.scatter(layer.geometry.x, layer.geometry.y, label=label, **{"zorder": 3} | style)
    for site in new.itertuples() if len(new) <= MOST_NUMBERED else ():
        ax.text(
            site.geometry.x,
            site.geometry.y,
            site.site_id,
            color="white",
            size=7 * scale**0.5,
            zorder=5,
            ha="center",
            va="center_baseline",
        )
    ax.set_title(summary["options"].get("title") or words.site_count(summary), parse_math=False)
    low, high = extent(views.still_frame(plan))
    low, high = low - (margin := np.maximum(MARGIN * (high - low), LEAST_MARGIN)), high + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    lonlat = points[["lon", "lat"]].to_numpy(float)
    notes = views.outside_note(plan, ((lonlat < low) | (lonlat > high)).any(axis=1), words), *words.credits(summary)
    ax.text(
        1, 0, "\n".join(filter(None, notes)), transform=ax.transAxes, size=6, ha="right", va="top", parse_math=False
    )
    ax.set_aspect(1 / np.cos(np.radians(np.mean(ax.get_ylim()))))
    ax.set_axis_off()
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=0.7, fontsize=8, frameon=False)
    return ax


def _draw_by_site(plan: Result, ax: Any) -> None:
    catchments, colours = plan.layers["catchments"], np.array([NO_SITE, *plan.colours])
    if (drawn := ~catchments.is_empty.to_numpy()).any():
        catchments[drawn].plot(ax=ax, color=colours[1:][drawn], alpha=0.12, linewidth=0)
    table = views.drawn_trips(plan)
    tints = colours[table["site_id"].to_numpy(int, na_value=0)].tolist()
    if views.coloured(plan) == "streets":
        _draw_lines(table, ax, colors=tints, linewidths=0.5)
    else:
        _draw_bare_ground(plan, ax)
        ax.scatter(table["lon"], table["lat"], 8, tints)


def _draw_classes(plan: Result, kinds: Indices, shades: list[Shade], ax: Any) -> None:
    coloured, table = views.coloured(plan), views.drawn_trips(plan)
    if coloured == "surface":
        _draw_cells(plan, kinds, [shade.colour for shade in shades], ax)
    elif coloured == "demand":
        _draw_bare_ground(plan, ax)
    for kind in np.unique(kinds[kinds >= 0]):
        label, colour, is_bold, is_dotted = shades[kind]
        if coloured == "surface":
            ax.scatter([], [], 100, colour, marker="s", label=label)
        elif coloured == "streets":
            style = {"linewidths": 1 if is_bold else 0.6, "linestyles": ":" if is_dotted else "-"}
            _draw_lines(table[kinds == kind], ax, colors=colour, label=label, **style)
        else:
            ax.scatter(table["lon"][kinds == kind], table["lat"][kinds == kind], 8, colour, label=label)


def _draw_bare_ground(plan: Result, ax: Any) -> None:
    if plan.surface is not None:
        _draw_cells(plan, *views.passable_cells(plan.surface), ax)
    elif len(plan.layers["streets"]):
        _draw_lines(plan.layers["streets"], ax, colors=views.BARE_GROUND, linewidths=0.5)


def _draw_lines(streets: Any, ax: Any, **style: Any) -> None:
    lonlat, line = shapely.get_coordinates(streets.geometry, return_index=True)
    ax.add_collection(LineCollection(np.split(lonlat, np.flatnonzero(np.diff(line)) + 1), zorder=0.5, **style))


def _draw_cells(plan: Result, kinds: Indices, palette: list[str], ax: Any) -> None:
    assert plan.surface is not None
    (west, south), (east, north) = corners_of(grid := plan.surface.grid)
    pictures = SurfacePictures(grid, pixel_centres(west, east, PIXELS), pixel_centres(north, south, PIXELS))
    ax.imshow(pictures.of(kinds, palette).convert("RGBA"), extent=(west, east, south, north))
