"""Numbers as people type them: decimal commas, thousands marks, blanks. Doubt is an error, not a guess."""

import numbers

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geopmed.base.arrays import Floats, Mask
from geopmed.base.progress import warn
from geopmed.errors import InputError, some

BLANKS = ["", "-", "--", "–", "—", "na", "n/a", "#n/a", "#n/d", "nan", "null", "none", "\\n"]
# What people type where they have no value, the blanks among it.
NO_VALUE = (
    r"(?i)^([-–—.?*x]*|#?[ns][./]?[adi]\.?|nan|null|none|\\n|missing|unknown|not (found|available|located)|no data"
    r"|(sem|sin) .*|n[aã]o (inform|localiz|encontr|dispon).*|desconhecid[oa]|desconocid[oa]|ignorad[oa])$"
)
UNCALCULATED = "=formula, never calculated"
LIKELY_POINT = "likely ."  # the hint of a file that shows no decimal mark: enough for 1.234, not for 9,000
# How censuses mark a count that they withhold: IBGE, INEGI, INE, Eurostat, Statistics Canada, the US Census and CBS.
_WITHHELD = (
    r"(?i)^(\(?[xcdsfn]\)?|\.{1,3}|…|\*+|:|n/?[dp]|n\.[ad]\.?|[<≤] ?\d+|suppressed|withheld|sigilo|confiden[ct]ial"
    r"|-(2{9}|3{9}|5{9}|6{9}|8{9}|9{8,9}|9999[5-7])(\.0)?)$"
)
_GROUPED = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234: a thousand and more, or one and a bit?
_STYLES = {
    ".": r"(?i)^[+-]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+|inf|infinity)(e[+-]?\d+)?$",
    ",": r"(?i)^[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+|inf|infinity)(e[+-]?\d+)?$",
}


class _Merged:
    """A merged cell's number in a later row. As a code it names each row; as an amount it may be their sum."""


class _MergedInt(int, _Merged): ...


class _MergedFloat(float, _Merged): ...


def merged(value: object) -> object:
    return _MergedInt(value) if type(value) is int else _MergedFloat(value) if type(value) is float else value


def rows_of(column: pd.Series, which: Mask) -> str:
    """For messages: "rows 3 ('x'), 9 ('y')". The index holds the row numbers that a user sees."""
    faulty = column[which]
    shown = some(f"{row} ({str(value)[:30]!r})" for row, value in faulty.head(5).items())
    return f"row{'s' * (len(faulty) > 1)} {shown}" + (f" and {len(faulty) - 5:,} more" if len(faulty) > 5 else "")


def parse_numbers(
    column: pd.Series, where: str, decimal: str | None = None, hint: str | None = None, *, grouped: bool = True
) -> tuple[Floats, Mask, str | None]:
    """The values (NaN where blank or unreadable), which are unreadable, and the decimal mark if one shows.

    `decimal` is the user's word on the mark and `hint` what the file's other columns use. Without
    `grouped`, a lone mark is always a decimal one, as in degrees.
    """
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool), None
    values = np.full(len(column), np.nan)
    if column.dtype == object:  # a spreadsheet's true numbers need no reading
        is_number = np.array([isinstance(cell, numbers.Number) for cell in column], bool)
        values[is_number] = column[is_number].astype(float)
        column = column.mask(is_number)
    text = pc.fill_null(pa.array(column.astype("string[pyarrow]")), "")
    if not _holds(text[:100], _GROUPED).all() and _holds(text, r"^-?\d+\.\d+$").all():
        return np.array(pc.cast(text, pa.float64())), np.zeros(len(text), bool), "."  # plain decimals: the usual case
    if not _holds(text, r"^[0-9.+-]*$").all():
        text = pc.replace_substring(
            pc.replace_substring_regex(text, r"\p{Cf}|^[\s\p{Z}'’]+|[\s\p{Z}°]+$", ""), "−", "-"
        )
        text = pc.replace_substring_regex(text, r"[\p{Z}'’](\d{3})", r"\1")
        text = pc.replace_substring_regex(text, r'^="(.*)"$', r"\1")
    filled = ~np.asarray(pc.is_in(pc.utf8_lower(text), pa.array(BLANKS)))
    fits = {mark: _holds(text, pattern) for mark, pattern in _STYLES.items()}
    doubtful = _holds(text, _GROUPED)
    evidence = {mark: fits[mark] & ~fits[other] for mark, other in (".,", ",.")}
    shown = [mark for mark in ".," if evidence[mark].any()]

    if not grouped or (len(shown) == 2 and not doubtful.any()):
        # Each value speaks for itself.
        comma = evidence[","] | (doubtful & _holds(text, ","))
    elif len(shown) == 1 or not doubtful.any():
        comma = np.full(len(values), shown == [","])
    else:
        marks = {mark for mark in ".," if (doubtful & _holds(text, f"[{mark}]")).any()}
        comma = np.full(
            len(values), _settle(column, doubtful, filled, marks, where, decimal, None if shown else hint) == ","
        )
    readable = np.where(comma, fits[","], fits["."])
    as_point = pc.replace_substring(text, ",", "")
    if comma.any():
        as_point = pc.if_else(comma, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."), as_point)
    values[readable] = np.asarray(pc.cast(pc.filter(as_point, readable), pa.float64()))
    return values, filled & ~readable, shown[0] if len(shown) == 1 else None


def _settle(
    column: pd.Series, doubtful: Mask, filled: Mask, marks: set[str], where: str, decimal: str | None, hint: str | None
) -> str:
    """The decimal mark of a column in which every mark has three digits after it."""
    if decimal:
        return decimal
    if hint == LIKELY_POINT:
        hint = "." if marks == {"."} else None
    if hint and hint not in marks:
        return hint
    if hint and marks == {hint} and doubtful[filled].all():
        warn(
            f"{where}: {hint!r} in column {column.name!r} was read as a decimal mark. If it marks "
            "thousands, give --decimal."
        )
        return hint
    raise InputError(
        f"{where}: in column {column.name!r}, {rows_of(column, doubtful)} could hold a decimal mark or a "
        "thousands "
        "mark. Give the decimal mark with --decimal . or --decimal , "
    )


def _holds(text: pa.Array, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(text, pattern))


def amounts(column: pd.Series, where: str, decimal: str | None, hint: str | None, *, infinite: bool = False) -> Floats:
    """A column of weights, costs or capacities: zero or more, NaN where blank."""
    values, unreadable, _ = parse_numbers(column, where, decimal, hint)
    if formulas := [row for row, cell in column[unreadable].items() if cell == UNCALCULATED]:
        raise InputError(
            f"{where}: column {column.name!r} holds a formula that was never calculated in row(s) "
            f"{some(formulas)}. Open the file in a spreadsheet and save it."
        )
    if column.dtype == object and (rows := [row for row, cell in column.items() if isinstance(cell, _Merged)]):
        raise InputError(
            f"{where}: in column {column.name!r}, row(s) {some(rows)} share a merged cell with the row above. "
            "Give each row its own number."
        )
    faults = {"text that is no number": unreadable, "a negative number": values < 0}
    faults["an infinite number"] = np.isinf(values) & (not infinite)
    for fault, which in faults.items():
        if which.any():
            advice = " If it marks a withheld or missing value, leave the cell blank." if "negative" in fault else ""
            raise InputError(f"{where}: column {column.name!r} holds {fault} in {rows_of(column, which)}.{advice}")
    return values


def negative_marks(text: pa.Array) -> Mask:
    """The cells in which -999 and its like mean no value. One -1 or -9 may be a slip; several are not."""
    short, long = _holds(text, r"^-[1789]([.,]0+)?$"), _holds(text, r"^-(9{2,}[78]?|8{2,}|7{2,})([.,]0+)?$")
    if (_holds(text, r"^-[\d.,]*[1-9]") & ~short & ~long & ~_holds(text, _WITHHELD)).any():
        return np.zeros(len(text), bool)
    return long | short & (short.sum() > len(pc.unique(pc.filter(text, short))))


def without_withheld(column: pd.Series, where: str) -> pd.Series:
    """Counts, with blanks in place of the marks that censuses leave where they publish none."""
    if pd.api.types.is_numeric_dtype(column.dtype) and not (column < 0).any():
        return column
    text = pc.utf8_trim_whitespace(pc.fill_null(pa.array(column.astype("string[pyarrow]")), ""))
    marked = _holds(text, _WITHHELD) | negative_marks(text)
    if not marked.any() or marked.all():
        return column
    warn(f"{where}: column {column.name!r} marks a withheld count in {rows_of(column, marked)}, read as blank.")
    return column.mask(marked)


def typed(column: pd.Series, mark: str | None, *, is_amount: bool = False) -> pd.Series:
    """A column of text as numbers where that loses nothing: codes such as 007 and 1.10 stay text."""
    if column.dtype == object:
        column = column.infer_objects()
    if not isinstance(column.dtype, pd.StringDtype) or column.isna().all():
        return column
    text = pa.array(column.dropna().astype("string[pyarrow]"))
    if _holds(text, r"^(0|-?[1-9]\d{0,14})$").all():
        return column.astype("int64[pyarrow]").astype("Int64" if column.hasnans else "int64")
    mark = "," if mark == "," else "."
    if not is_amount and _holds(text, rf"^\d+[{mark}]\d{{1,3}}0$").any():
        return column
    if _holds(text, rf"^-?(0|[1-9]\d{{0,8}})([{mark}]\d+)?$").all() and not _holds(text, rf"{_GROUPED}|^-?\d+$").all():
        return column.str.replace(mark, ".").astype("float64[pyarrow]").astype("float64")
    return column
