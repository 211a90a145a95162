"""A plan's streets as OSMnx holds them."""

import networkx as nx
import numpy as np
import pandas as pd
import shapely

from geopmed.errors import InputError


def as_graph(streets: pd.DataFrame) -> nx.MultiDiGraph:
    if "u" not in streets:
        raise InputError(
            "This plan has no graph: its costs came from a table, or it was read from a sweep or from the first "
            "release's files. Run it again on streets."
        )
    graph, lines = (
        nx.MultiDiGraph(crs="epsg:4326", created_with="geopmed", simplified=True),
        streets.geometry.to_numpy(),
    )
    ends = streets[["u", "v"]].to_numpy(np.int64).T
    nodes, first, counts = np.unique(ends, return_index=True, return_counts=True)
    lonlat = shapely.get_coordinates(np.append(shapely.get_point(lines, 0), shapely.get_point(lines, -1)))[first]
    graph.add_nodes_from(
        (node, {"x": x, "y": y, "street_count": count})
        for node, (x, y), count in zip(nodes.tolist(), lonlat.tolist(), counts.tolist(), strict=True)
    )
    costs = streets[["cost_forward", "cost_backward"]].to_numpy(float).T
    names, lengths, is_oneway = (
        streets["name"].tolist(),
        streets["length_m"].tolist(),
        np.isnan(costs).any(axis=0).tolist(),
    )
    for side, shapes in enumerate([lines, shapely.reverse(lines)]):
        for k in np.flatnonzero(~np.isnan(costs[side])).tolist():
            # OSMnx tells the two ways of one street by a shared osmid. Ours is the street's row.
            data = {"osmid": k, "cost": float(costs[side, k]), "length": lengths[k], "geometry": shapes[k]}
            data |= {"oneway": is_oneway[k], "reversed": bool(side)} | ({} if pd.isna(names[k]) else {"name": names[k]})
            graph.add_edge(int(ends[side, k]), int(ends[1 - side, k]), **data)
    return graph
