"""The account of the inputs in words: a line for each."""

import logging

from geopmed.base.progress import ACCOUNT, log
from geopmed.export.text.words import Words
from geopmed.model.summary import (
    InputAccount,
)
from geopmed.readers.layers import Reason

ROLES = {
    "demand": "Demand",
    "join": "Table joined to the demand",
    "candidates": "Candidates",
    "existing": "Existing sites",
    "competitors": "Competitors",
    "districts": "Districts",
}
REASONS: dict[Reason, str] = {
    "filtered": "{n} by the filter",
    "unplaced": "{n} with no coordinates",
    "outside": "{n} outside the area",
    "far": "{n} too far from a street",
    "on-barrier": "{n} too far from passable ground",
    "cut-off": "{n} behind a closed street",
    "zone": "{n} where no site may go",
    "not-in-matrix": "{n} not in the table of costs",
    "disused": "{n} out of use",
    "twice": "{n} mapped twice",
    "unmatched": "{n} matching no row that is used",
    "no-polygon": "{n} with no polygon",
    "unnamed": "{n} with no name",
    "counted-twice": "{n} already counted in another row",
    "part": "{n} joined to another row of the same place",
}


def account_line(entry: InputAccount, words: Words) -> str:
    values = {"role": words(ROLES[entry["role"]]), "name": entry["name"], "used": words.number(entry["used"])}
    line = words.plural(
        "{role}, {name}: {n} row read, {used} used.",
        "{role}, {name}: {n} rows read, {used} used.",
        entry["read"],
        **values,
    )
    reasons = ", ".join(words(REASONS[reason], n=words.number(count)) for reason, count in entry["left_out"].items())
    return f"{line} {words('Left out: {reasons}.', reasons=reasons)}" if reasons else line


def show_account(entries: list[InputAccount]) -> None:
    for entry in entries:
        log.log(ACCOUNT if entry["left_out"] else logging.INFO, "%s", account_line(entry, Words("en", "")))
