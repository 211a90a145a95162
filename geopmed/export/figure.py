"""A plan as a Matplotlib figure."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.collections import LineCollection

from geopmed.export.text.words import Words, words_of
from geopmed.export.views import (
    INK,
    NO_SITE,
    RAMP,
    UNSERVED,
    SurfacePictures,
    band_labels,
    breaks_of,
    corners_of,
    pixel_centres,
)
from geopmed.geo.grid import CostSurface
from geopmed.results.result import Result

MOST_NUMBERED, PIXELS = 150, 1200


def plot(plan: Result, ax: Any) -> Any:
    summary, layers = plan.summary, plan.layers
    words, colours = words_of(summary), np.array([NO_SITE, *plan.colours])
    if ax is None:
        ax = plt.subplots(figsize=(8, 8))[1]
    if (drawn := ~layers["catchments"].is_empty.to_numpy()).any():
        layers["catchments"][drawn].plot(ax=ax, color=colours[1:][drawn], alpha=0.12, linewidth=0)
    if (surface := plan.surface) is not None:
        _draw_surface(surface, breaks_of(plan), words, ax)
    elif len(streets := layers["streets"]):
        lonlat, line = shapely.get_coordinates(streets.geometry, return_index=True)
        tints = colours[streets["site_id"].to_numpy(int, na_value=0)].tolist()
        ax.add_collection(
            LineCollection(np.split(lonlat, np.flatnonzero(np.diff(line)) + 1), colors=tints, linewidths=0.5)
        )
    else:
        points = plan.drawing["points"]
        ax.scatter(points["lon"], points["lat"], 8, colours[points["site_id"].to_numpy(int, na_value=0)])
    sites = layers["sites"]
    marks: list[tuple[Any, str, dict[str, Any]]] = [
        (layers.get("competitors"), words("Competitor"), {"marker": "D", "color": "#56616e", "s": 25}),
        (layers.get("closed"), words("Closed site"), {"marker": "x", "color": UNSERVED, "zorder": 4}),
        (
            sites[sites["existing"]],
            words("Existing site"),
            {"marker": "s", "color": "white", "edgecolors": INK, "s": 30},
        ),
        (
            new := sites[~sites["existing"]],
            words("New site"),
            {"color": INK, "edgecolors": "white", "s": 220 if len(new) <= MOST_NUMBERED else 15},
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
            size=7,
            zorder=5,
            ha="center",
            va="center_baseline",
        )
    ax.set_title(summary["options"].get("title") or words.site_count(summary), parse_math=False)
    ax.text(1, 0, "\n".join(summary["credits"]), transform=ax.transAxes, size=6, ha="right", va="top", parse_math=False)
    ax.set_aspect(1 / np.cos(np.radians(np.mean(ax.get_ylim()))))
    ax.set_axis_off()
    ax.legend(loc="upper right", markerscale=0.7)
    return ax


def _draw_surface(surface: CostSurface, breaks: list[float], words: Words, ax: Any) -> None:
    (west, south), (east, north) = corners_of(surface.grid)
    pictures = SurfacePictures(surface.grid, pixel_centres(west, east, PIXELS), pixel_centres(north, south, PIXELS))
    ax.imshow(pictures.of_costs(surface.cost, breaks).convert("RGBA"), extent=(west, east, south, north), zorder=2)
    for colour, label in zip(RAMP, band_labels(breaks, words), strict=True):
        ax.scatter([], [], 100, colour, marker="s", label=label)
