"""Several files that were given for one option, as one layer."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import pandas as pd

from geopmed.base.arrays import Floats
from geopmed.base.declarations import listed
from geopmed.readers.cells.text import distinct, plain
from geopmed.readers.layers import Layer, Reason, read_layer
from geopmed.readers.options import Reading


@dataclass(frozen=True)
class StackedLayer(Layer):
    """Its rows are labelled like "2 of b.csv". Each file keeps its own marks for numbers."""

    parts: tuple[Layer, ...] = ()

    def amounts(self, wanted: str, decimal: str | None, *, infinite: bool = False) -> Floats:
        values = (pd.Series(part.amounts(wanted, decimal, infinite=infinite), part.frame.index) for part in self.parts)
        return pd.concat(values).loc[self.frame.index].to_numpy()

    def attributes(self) -> pd.DataFrame:
        tables = [part.attributes().set_axis(part.frame.index).convert_dtypes() for part in self.parts]
        table = pd.concat(tables).loc[self.frame.index].reset_index(drop=True)
        return table.astype(dict.fromkeys(table.columns[table.dtypes.map(str) == "object"], "string"))


def distinct_sources(given: Any) -> list[Any]:
    """A file that is named twice counts once."""
    return list({id(each) if isinstance(each, pd.DataFrame) else str(each): each for each in listed(given)}.values())


def read_several(given: Any, what: str, reading: Reading) -> Layer:
    return stacked([read_layer(source, what, None, reading) for source in distinct_sources(given)])


def stacked(layers: Sequence[Layer]) -> Layer:
    """Columns whose names differ only in case or accents are one."""
    if len(layers) == 1:
        return layers[0]
    names, parts = distinct(layer.where for layer in layers), []
    spellings: dict[str, Any] = {}
    crs = layers[0].frame.crs if all(layer.frame.crs == layers[0].frame.crs for layer in layers) else 4326
    for name, layer in zip(names, layers, strict=True):
        spelt = {own: spellings.get(plain(own), own) for own in layer.frame}
        spelt = {own: other for own, other in spelt.items() if other not in layer.frame}
        spellings = {plain(own): own for own in layer.frame} | spellings
        frame = layer.frame.rename(columns=spelt, index=lambda row, name=name: f"{row} of {name}")
        parts.append(replace(layer, frame=frame, as_typed=frozenset(spelt.get(own, own) for own in layer.as_typed)))
    return StackedLayer(
        gpd.GeoDataFrame(pd.concat([part.frame.to_crs(crs) for part in parts])),
        " + ".join(names),
        unused=tuple(set.intersection(*({*layer.unused} for layer in layers))),
        credit=next((layer.credit for layer in layers if layer.credit), None),
        left_out=sum((layer.left_out for layer in layers), Counter[Reason]()),
        parts=tuple(parts),
    )
