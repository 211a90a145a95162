"""Codes and ids, compared as a person would: 007, 7 and 7.0 are one."""

import pandas as pd

from geopmed.errors import InputError, some

_PADDING = (
    (r"^\d{3}[0-9A-Z]{2,4}US(\d\w*)$", r"\1"),  # the US census's level of geography, such as 1400000US for tracts
    (r"^0+(\d+([.,]\d+)?)$", r"\1"),
    (r"^(\d+)[.,](00|0{4,})$", r"\1"),  # three digits after a mark may be thousands, and stay
    (r"^(\d+),(\d\d?)$", r"\1.\2"),
    (r"^(\d+\.[1-9])0$", r"\1"),
)


def as_keys(*columns: pd.Series) -> list[pd.Series]:
    """Each column as text to match by. Padding counts only where it tells two codes of one column apart."""
    keys = [as_text(column) for column in columns]
    for pattern, kept in _PADDING:
        loose = [text.str.replace(pattern, kept, regex=True) for text in keys]
        if all(a.nunique() == b.nunique() for a, b in zip(keys, loose, strict=True)):
            keys = loose
    return keys


def as_text(column: pd.Series) -> pd.Series:
    """Each cell as it would be typed: with no spaces around it, no `.0`, and none of a spreadsheet's guards."""
    if pd.api.types.is_float_dtype(column.dtype):
        column = column.map(lambda value: str(int(value)) if value % 1 == 0 else str(value), na_action="ignore")
    text = column.astype("string").str.strip().str.replace(r"""^'|^="|"$""", "", regex=True)
    return text.str.replace(r"^(\d+)[.,]0$", r"\1", regex=True).mask(text == "")


def check_are_keys(keys: pd.Series, where: str, advice: str = "") -> None:
    """Refuses repeated keys, and those that a spreadsheet has rounded."""
    if (rounded := keys.str.fullmatch(r"\d[.,]\d+[eE]\+\d+", na=False)).any():
        raise InputError(
            f"{where}: column {keys.name!r} holds codes such as {keys[rounded].iloc[0]}, which a spreadsheet has "
            "rounded. Export them again, as text."
        )
    if len(repeated := keys[keys.notna() & keys.duplicated(keep=False)]):
        raise InputError(
            f"{where}: column {keys.name!r} repeats {some(repeated.unique())}, in rows {some(repeated.index)}. "
            f"Each key must be in one row only.{advice}"
        )
