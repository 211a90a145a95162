"""`COLUMN=V1,V2`, which says which rows of a file to keep. It loads no library, so options can be checked at once."""

import csv
from typing import Any, NamedTuple

from geopmed.base.declarations import flag
from geopmed.errors import InputError


class RowFilter(NamedTuple):
    option: str  # as a flag, for messages
    column: str
    listed: str  # the values as they were typed
    values: tuple[str, ...]
    is_negated: bool  # COLUMN!=V1,V2 keeps the other rows

    @classmethod
    def parse(cls, what: str, text: Any) -> "RowFilter":
        """`what` is the option that names the file. A value that holds a comma, or is blank, is in double quotes."""
        option = flag(f"{what}_where")
        column, _, listed = (part.strip() for part in (text if isinstance(text, str) else "").partition("="))
        is_negated, column = column.endswith("!"), column.removesuffix("!").strip()
        if not column or not listed.strip(", ") or "\n" in listed or "\r" in listed:
            raise InputError(f"{option} must be like COLUMN=VALUE, COLUMN=V1,V2 or COLUMN!=VALUE; got {text!r}.")
        values = (value.strip() for value in next(csv.reader([listed.strip(", ")], skipinitialspace=True)))
        return cls(option, column, listed, tuple(value for value in values if value or '""' in listed), is_negated)
