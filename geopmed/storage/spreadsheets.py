"""Tables for spreadsheets: as CSV."""

import re
from pathlib import Path
from typing import Any

import pandas as pd


def sites_table(sites: Any) -> pd.DataFrame:
    """The sites layer with its longitude and latitude as columns."""
    located = {"longitude": sites.geometry.x.round(7), "latitude": sites.geometry.y.round(7)}
    table = pd.DataFrame(sites.drop(columns="geometry"))
    table = table.rename(columns=lambda name: f"input_{name}" if name.lower() in located else name)
    return pd.concat([table, pd.DataFrame(located)], axis=1)


def labelled(layer: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """The layer with these columns in front; an input column of the same name becomes input_NAME."""
    layer = layer.rename(columns=lambda name: f"input_{name}" if name.lower() in columns else name)
    return layer.assign(**columns)[[*columns, *layer.columns]]


def write_csv(table: pd.DataFrame, path: Path, lang: str) -> None:
    path.write_bytes(csv_bytes(table, lang))


def csv_bytes(table: pd.DataFrame, lang: str) -> bytes:
    """As the language's Excel expects it: UTF-8 with a mark, and in Portuguese and Spanish semicolons and
    decimal commas.
    """
    safe = table.rename(columns=never_a_formula)
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(place, safe.iloc[:, place].astype(object).map(never_a_formula))
    separator, decimal = (";", ",") if lang != "en" else (",", ".")
    return safe.to_csv(index=False, sep=separator, decimal=decimal, lineterminator="\r\n").encode("utf-8-sig")


def never_a_formula(cell: Any) -> Any:
    if not isinstance(cell, str) or re.fullmatch(r"-\d+([.,]\d+)?", cell):
        return cell
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@", "＝")) or cell.startswith(("\t", "\r", "\n"))
        else cell
    )
