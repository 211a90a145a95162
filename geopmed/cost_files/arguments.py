"""From the command's ids, column names and files to the arguments of `solve`."""

from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats
from geopmed.base.declarations import flag
from geopmed.base.progress import log
from geopmed.base.values import number_or_column
from geopmed.errors import InputError, some
from geopmed.model.registry import question_in
from geopmed.readers.cells.keys import as_keys
from geopmed.readers.cells.numbers import LIKELY_POINT, amounts
from geopmed.readers.cells.text import as_label, pick
from geopmed.readers.cost_instance import FileInstance
from geopmed.readers.cost_tables import Layout, read_cost_table
from geopmed.readers.files import local_file
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table


def arguments_for(instance: FileInstance, source: str, layout: Layout, asked: dict[str, Any]) -> dict[str, Any]:
    """What the user leaves out comes from the file, where it has it."""
    options, names = dict(asked), [str(name) for name in instance.candidate_ids]
    sites, between = options.pop("sites"), options.pop("between")
    for option in "existing", "fixed", "competitors":
        listed = [name.strip() for name in options[option].split(",")] if options[option] else []
        if unknown := [name for name in listed if name not in names]:
            raise InputError(f"{flag(option)} names {some(unknown)}, but the candidates are {some(names)}.")
        options[option] = [names.index(name) for name in listed] or None
    for option in "capacity", "site_cost", "attraction":
        if isinstance(value := number_or_column(option, options[option]), str):
            is_of_old = option == "capacity" and options["new_capacity"] is not None
            own = options["existing"] or [] if is_of_old else list(range(len(names)))
            column, value = value, np.zeros(len(names))
            value[own] = _by_id(sites or source, "sites", column, [names[place] for place in own], layout)
        options[option] = value
    for option, table, what, ids in (
        ("site_districts", sites, "sites", names),
        ("demand_districts", layout.weights_file, "weights", [str(name) for name in instance.demand_ids]),
    ):
        if options[option] is not None:
            options[option] = _by_id(table or source, what, options[option], ids, layout, is_text=True)
    if options["capacity"] is None:
        options["capacity"] = instance.capacity
    if instance.site_cost is not None and options["site_cost"] is None:
        if options["objective"] == "median" and all(options[name] is None for name in ("p", "budget", "close")):
            log.info("The file has site costs and no p, so the objective is total.")
            options["objective"] = "total"
        if options["objective"] == "total" or options["budget"] is not None:
            options["site_cost"] = instance.site_cost
    if options["p"] is None and options["close"] is None and not question_in(options["objective"], options).finds_p:
        options["p"] = instance.p
    if between is not None or options["spacing"] is not None or options["objective"] == "dispersion":
        own = Layout(decimal=layout.decimal, encoding=layout.encoding)
        among = instance if between is None else read_cost_table(local_file(between, "between"), own)
        options["between"] = _among(among, names)
    return options


def _by_id(source: str, what: str, name: str, ids: list[str], layout: Layout, *, is_text: bool = False) -> Floats:
    """A column of a table in which another holds these ids, once each or on every row of a table of pairs."""
    table, where = read_plain_table(source, what, [name], Reading(encoding=layout.encoding))
    column = table[pick(name, table.columns, "column", where)]
    if is_text:
        values = column.map(as_label, na_action="ignore").astype("string").fillna("").str.strip()
    else:
        values = pd.Series(amounts(column, where, layout.decimal, LIKELY_POINT, infinite=True), table.index)
    for key in table.columns.drop(column.name):
        ours, theirs = as_keys(pd.Series(ids), table[key])
        if ours.isin(theirs).all() and (by_id := values.groupby(theirs)).nunique()[ours].eq(1).all():
            return by_id.first()[ours].to_numpy()
    raise InputError(f"{where} needs one {name!r} for each of {some(ids)}. Give such a table with --{what}.")


def _among(table: FileInstance, ids: list[str]) -> Floats:
    ours, *sides = as_keys(*(pd.Series(each, dtype=object) for each in (ids, table.demand_ids, table.candidate_ids)))
    rows, columns = (pd.Index(side).get_indexer(ours) for side in sides)
    if len(lacking := ours[(rows < 0) | (columns < 0)]):
        raise InputError(f"There are no costs between sites for {some(lacking)}. Give a table of them with --between.")
    return table.costs[np.ix_(rows, columns)]
