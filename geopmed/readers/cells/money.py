"""Money as people write it: R$ 1.800.000,00, $1,800,000 or 1 800 000 EUR."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import parse_numbers

_MARK = r"[A-Z]{0,3}[^\w\s.,+\-−()]|[A-Z]{3}"
_MONEY = re.compile(rf"\s*([-−]?)\s*({_MARK})?\s*([-−]?\d(?:[\d.,'’\s]*\d)?|-)\s*({_MARK})?\s*")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")


class Money(NamedTuple):
    numbers: pd.Series  # the cells, without their currency
    currency: str | None
    decimal: str | None  # the mark that the column shows


def without_currency(column: pd.Series, where: str) -> Money:
    """Beside a currency, three digits after a mark are thousands. A lone dash there is how accounts write zero."""
    cells, marks = [], dict[str, None]()
    for cell in column:
        found = _MONEY.fullmatch(cell) if isinstance(cell, str) else None
        if found and bool(found[2]) != bool(found[4]) and _is_currency(mark := found[2] or found[4]):
            cell, marks[mark] = "0" if found[3] == "-" else found[1] + found[3], None
        cells.append(cell)
    if len(marks) > 1:
        raise InputError(f"{where}: column {column.name!r} holds several currencies: {some(marks)}. Use one.")
    numbers = pd.Series(cells, column.index, object, column.name) if marks else column
    grouping = {found[1] for cell in cells if isinstance(cell, str) and (found := _THOUSANDS.fullmatch(cell))}
    shown = parse_numbers(numbers, where, ",")[2]
    implied = {".": ",", ",": "."}[grouping.pop()] if marks and len(grouping) == 1 else None
    return Money(numbers, next(iter(marks), None), shown or implied)


def _is_currency(mark: str) -> bool:
    from babel.numbers import is_currency

    return unicodedata.category(mark[-1]) == "Sc" or is_currency(mark)
