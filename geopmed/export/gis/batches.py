"""A large layer of points or lines as Arrow batches, which GDAL writes with little memory."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from geopmed.base.arrays import Objects

LEAST_ROWS, ROWS_A_BATCH = 4_000, 20_000
_KINDS = {shapely.GeometryType.POINT: "Point", shapely.GeometryType.LINESTRING: "LineString"}


def plain_kind(layer: pd.DataFrame) -> str | None:
    """The type of a large layer of flat points or lines, with only numbers and text beside them."""
    if not isinstance(layer, gpd.GeoDataFrame) or len(layer) <= LEAST_ROWS or layer.crs != "EPSG:4326":
        return None
    shapes, others = layer.geometry.to_numpy(), layer.dtypes.drop(layer.geometry.name)
    kinds = shapely.get_type_id(shapes)
    is_plain = all(each.kind in "bif" or isinstance(each, pd.StringDtype) for each in others)
    if is_plain and kinds.min() == kinds.max() and (shapely.get_coordinate_dimension(shapes) == 2).all():
        return _KINDS.get(kinds[0])
    return None


def in_batches(layer: gpd.GeoDataFrame) -> pa.RecordBatchReader:
    """For a layer that has a `plain_kind`."""
    table = pa.Table.from_pandas(pd.DataFrame(layer.drop(columns=layer.geometry.name)), preserve_index=False)
    schema, shapes = table.schema.append(pa.field("geometry", pa.binary())), layer.geometry.to_numpy()

    def batches() -> Iterator[pa.RecordBatch]:
        for first in range(0, len(table), ROWS_A_BATCH):
            drawn = _as_wkb(shapes[first : first + ROWS_A_BATCH])
            yield from table.slice(first, ROWS_A_BATCH).append_column("geometry", drawn).to_batches()

    return pa.RecordBatchReader.from_batches(schema, batches())


def _as_wkb(shapes: Objects) -> pa.Array:
    """Shapely's `to_wkb` makes a Python object of each shape, which takes as long as writing it."""
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    count, is_line = np.bincount(owner, minlength=len(shapes)), isinstance(shapes[0], shapely.LineString)
    if not count.all():
        return pa.array(shapely.to_wkb(shapes), pa.binary())
    heads = np.empty(len(shapes), [("order", "u1"), ("type", "<u4"), ("count", "<u4")])
    heads["order"], heads["type"], heads["count"] = 1, 1 + is_line, count
    head = heads.view(np.uint8).reshape(len(shapes), -1)[:, : 9 if is_line else 5]  # a point has no count
    start = np.append(0, np.cumsum(head.shape[1] + 16 * count)).astype(np.int32)
    content, is_xy = np.empty(start[-1], np.uint8), np.ones(start[-1], bool)
    in_head = start[:-1, None] + np.arange(head.shape[1])
    content[in_head], is_xy[in_head] = head, False
    content[is_xy] = xy.astype("<f8", copy=False).view(np.uint8).ravel()
    return pa.Array.from_buffers(pa.binary(), len(shapes), [None, pa.py_buffer(start), pa.py_buffer(content)])
