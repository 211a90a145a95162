"""The reciprocal forest at four moments of its growth."""

import io
from pathlib import Path

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import geopmed
from geopmed.export.views import INK, UNCHANGED
from geopmed.geo.credits import OSM_CREDIT
from geopmed.results.result import PALETTE
from picturing.sample import ON_FOOT, Picture

SITES, MOST_TREES = 4, (300, 80, 16, 4)  # each panel is the first round that leaves no more trees
FINNISH_GRID = 3067


def draw(scratch: Path) -> Picture:
    plan = geopmed.site(**ON_FOOT, p=SITES, method="forest")
    links, streets, sites = (layer.to_crs(FINNISH_GRID) for layer in (plan.forest, plan.streets, plan.sites))
    ends = shapely.get_coordinates(links.geometry)
    spots, pair = np.unique(ends, axis=0, return_inverse=True)
    pair, made = pair.reshape(-1, 2), links["round"].to_numpy()
    forests = [
        connected_components(coo_array(((made <= last) * 1, pair.T), (len(spots),) * 2).toarray(), directed=False)
        for last in range(made.max() + 1)
    ]
    figure, titles = Figure(figsize=(12, 4.9), layout="constrained"), []
    for ax, most in zip(figure.subplots(1, len(MOST_TREES)), MOST_TREES, strict=True):
        last, (count, tree) = next(each for each in enumerate(forests) if each[1][0] <= most)
        colour = np.array(PALETTE)[tree % len(PALETTE)]
        ax.add_collection(
            LineCollection(list(map(shapely.get_coordinates, streets.geometry)), colors=UNCHANGED, lw=0.3)
        )
        drawn = pair[made <= last]
        ax.add_collection(LineCollection(list(spots[drawn]), colors=colour[drawn[:, 0]].tolist(), lw=1.3))
        ax.scatter(*spots.T, 7, colour, zorder=3)
        if count == SITES:
            ax.scatter(sites.geometry.x, sites.geometry.y, 170, INK, edgecolors="white", zorder=4)
        titles.append(f"{count} trees" + ", and their sites" * (count == SITES))
        ax.set(title=titles[-1], aspect=1)
        ax.set_axis_off()
    figure.text(0.995, 0.005, OSM_CREDIT, size=7, ha="right", va="bottom")
    figure.savefig(content := io.BytesIO(), format="png", dpi=100)
    return Picture(Image.open(content), f"{'; '.join(titles)}: {', '.join(sorted(plan.sites['name']))}")
