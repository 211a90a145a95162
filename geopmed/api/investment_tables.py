"""The tables of --sizes and --years, read and checked, and the demand's weights in each year."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats
from geopmed.errors import InputError, some
from geopmed.model.rules.sizes import Sizes, SizeTable
from geopmed.model.rules.years import MOST_YEARS, Years, YearTable
from geopmed.model.summary import BUILD, ENLARGE
from geopmed.options.keywords import Settings
from geopmed.points.demand import Demand, weights_by
from geopmed.readers.cells.money import without_currency
from geopmed.readers.cells.numbers import amounts, rows_of
from geopmed.readers.cells.text import as_label, matching, pick, plain
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table

MOST_SIZES = 50
_SUMS = "total", "totais", "totales", "soma", "suma", "sum"  # as the name of a spreadsheet's last row
# A column that may be missing would otherwise be passed over in silence under one of these names.
_OTHER_NAMES = {"action": ("actions", "ação", "acción"), "weight": ("weights", "peso", "pesos")}
_ACTIONS = dict.fromkeys(["", BUILD, "construir"], False) | dict.fromkeys([ENLARGE, "ampliar"], True)


class _MoneyTable:
    def __init__(self, source: Any, what: str, needed: list[str], most: int, reading: Reading) -> None:
        """The last of the `needed` columns is money."""
        frame, self.where = read_plain_table(source, what, needed[-1:], reading)
        self._frame = frame.loc[[any(map(_text, row)) for row in frame.to_numpy(object)]]
        self._decimal = reading.decimal
        self._frame = self._frame.loc[[plain(_text(cell)) not in _SUMS for cell in self.column(needed[0])]]
        columns = [self.column(name) for name in needed]
        if not 0 < len(self._frame) <= most:
            raise InputError(f"{self.where} has {len(self._frame):,} rows. --{what} takes 1 to {most}.")
        self._money = without_currency(columns[-1], self.where)
        self.currency = self._money.currency

    def column(self, name: str) -> pd.Series:
        found = pick(self._as_written(name) or name, self._frame.columns, "column", self.where)
        if found in self._frame.attrs.get("repeated_names", []):
            raise InputError(f"{self.where} has more than one column {found!r}. Rename one.")
        return self._frame[found]

    def _as_written(self, name: str) -> str | None:
        return next((each for each in (name, *_OTHER_NAMES.get(name, ())) if matching(each, self._frame.columns)), None)

    def texts(self, name: str) -> list[str]:
        """Of a column that may be missing."""
        return list(map(_text, self.column(name))) if self._as_written(name) else [""] * len(self._frame)

    def numbers(self, column: pd.Series, *, infinite: bool = False) -> Floats:
        mark = self._money.decimal  # it may show that 3.000 is thousands, but never that it is 3
        is_hint = mark and not any(mark in cell for cell in column if isinstance(cell, str))
        values = amounts(column, self.where, self._decimal, mark if is_hint else None, infinite=infinite)
        self.refuse(column, np.isnan(values), "is blank")
        return values

    def money(self) -> Floats:
        is_negative = self._money.numbers.map(lambda cell: _text(cell).startswith(("-", "−")) and _text(cell) != "-")
        self.refuse(self._money.numbers, is_negative.to_numpy(bool), "is negative")
        return self.numbers(self._money.numbers)

    def refuse(self, column: pd.Series, is_wrong: Any, fault: str, advice: str = "") -> None:
        if np.any(is_wrong):
            rows = rows_of(column.astype(object).fillna(""), np.asarray(is_wrong))
            raise InputError(f"{self.where}: column {column.name!r} {fault} in {rows}. {advice}".strip())


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) else " ".join(as_label(cell).split())


def read_sizes(source: Any, reading: Reading) -> SizeTable:
    table = _MoneyTable(source, "sizes", ["name", "capacity", "cost"], MOST_SIZES, reading)
    names, actions = table.texts("name"), [plain(each) for each in table.texts("action")]
    table.refuse(table.column("name"), [not name for name in names], "is blank")
    is_repeated = pd.Series([name.casefold() for name in names]).duplicated(keep=False)
    table.refuse(table.column("name"), is_repeated, "has a repeated size", "Give each size its own name.")
    if any(unknown := [action not in _ACTIONS for action in actions]):
        table.refuse(table.column("action"), unknown, f"is neither {BUILD} nor {ENLARGE}")
    capacity = table.numbers(table.column("capacity"), infinite=True)
    table.refuse(table.column("capacity"), capacity == 0, "is zero")
    return SizeTable(names, capacity, table.money(), np.array([_ACTIONS[each] for each in actions]), table.currency)


def read_years(source: Any, reading: Reading) -> YearTable:
    table = _MoneyTable(source, "years", ["year", "budget"], MOST_YEARS, reading)
    years = table.numbers(table.column("year"))
    table.refuse(table.column("year"), years != np.rint(years), "is no whole number")
    is_repeated = pd.Series(years).duplicated(keep=False)
    table.refuse(table.column("year"), is_repeated, "has a repeated year", "Give each year one row.")
    order, named = np.argsort(years), table.texts("weight")
    columns: list[str | None] = []
    for row in order:  # a year that names none has the demand of the year before
        columns.append(named[row] or (columns[-1] if columns else None))
    return YearTable([int(year) for year in years[order]], table.money()[order], columns, table.currency)


def with_tables_read(settings: Settings) -> Settings:
    """They are read before the streets, which take long. If each year names its weights, the demand needs no other."""
    question, inputs = settings.question, settings.inputs
    if (sizes := question.rule(Sizes)) and sizes.table is None:
        offered = read_sizes(sizes.sizes, inputs.reading)
        if offered.enlarges.all() and inputs.sites.existing is None:
            raise InputError("--sizes has only enlargements, but there is no site to enlarge. Add --existing.")
        question = question.with_rule(replace(sizes, table=offered))
    if (years := question.rule(Years)) and years.table is None:
        table = read_years(years.years, inputs.reading)
        question = question.with_rule(replace(years, table=table))
        if table.columns[0] and inputs.demand.weight is None and inputs.demand.demand is not None:
            inputs = replace(inputs, demand=replace(inputs.demand, weight=table.columns[-1]))
    if len(currencies := question.currencies) > 1:
        raise InputError(f"--sizes and --years are in different currencies: {some(currencies)}. Use one.")
    return replace(settings, question=question, inputs=inputs)


def with_tables_of(read: Settings, settings: Settings) -> Settings:
    """For another plan of the same sweep."""
    sizes = read.question.rule(Sizes)
    return settings if sizes is None else replace(settings, question=settings.question.with_rule(sizes))


def yearly_weights(table: YearTable, demand: Demand, decimal: str | None) -> Floats:
    """[year, point]. The points of one row keep their shares of it."""
    found = {
        column: demand.weight if column is None else weights_by(demand, column, decimal, "--years")
        for column in dict.fromkeys(table.columns)
    }
    return np.array([found[column] for column in table.columns])
