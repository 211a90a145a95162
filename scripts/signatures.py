"""Write geopmed/__init__.pyi. `site`, `sweep` and `matrix` get their options at run time, which editors cannot see."""

import inspect
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

import geopmed
from geopmed.base.declaring import About, declared
from geopmed.options.keywords import MatrixOptions
from geopmed.questions.question import SWEPT_TERMS

STUB = Path(__file__).parents[1] / "geopmed" / "__init__.pyi"
RETURNS = {"site": "Plan", "sweep": "Sweep", "matrix": "pd.DataFrame"}
HEAD = """# Written by scripts/signatures.py.

import datetime
import os
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import pandas as pd

{imports}
__all__ = [
{names}]

_FileOrData: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Any  # such as a shape or a graph
"""
_BY_VALUE = {"FILE": "_FileOrData", "NUMBER|COLUMN": "float | str", "SIZE": "float | str", "CRS": "Any"}
_BY_VALUE |= {"TIME": "str | datetime.date | datetime.time", "COST": "float | str"}
_MAY_BE_UNLIMITED = ("max_walk", "time_limit")


def _type(function: str, name: str, about: About) -> str:
    if isinstance(about.kind, Mapping):
        return f"Literal[{', '.join(map(json.dumps, about.kind))}]"
    kind = _BY_VALUE.get(about.shown, about.kind.__name__) + " | Literal[1]" * (name == "weight")
    kind = f"{kind} | list[{kind}]" if about.repeats else kind
    return f"{kind} | str | Iterable[{kind}]" if function == "sweep" and name in SWEPT_TERMS else kind


def _signature(name: str) -> str:
    function, lines, options = getattr(geopmed, name), [], declared(MatrixOptions)
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        optional = " | None" * (each.default is None or each.name in _MAY_BE_UNLIMITED)
        default = json.dumps(each.default) if isinstance(each.default, str) else each.default
        lines.append(f"{each.name}: {_type(name, each.name, options[each.name])}{optional} = {default}")
    text = inspect.getdoc(function) or ""
    text = text if name == "site" else f"{text.partition('Parameters')[0]}`site` describes the options."
    arguments = "".join(f"    {line},\n" for line in lines)
    docstring = textwrap.indent(f'"""{text}\n"""', "    ")
    return f"def {name}(\n{arguments}) -> {RETURNS[name]}:\n{docstring}\n"


def stub() -> str:
    homes = {name: getattr(geopmed, name).__module__ for name in geopmed.__all__ if name not in RETURNS}
    homes["__version__"] = "geopmed.base.version"
    ordered = sorted(homes, key=lambda name: (homes[name], name))
    imports = "".join(f"from {homes[name]} import {name} as {name}\n" for name in ordered)
    head = HEAD.format(imports=imports, names="".join(f'    "{name}",\n' for name in geopmed.__all__))
    return "\n".join([head, *map(_signature, RETURNS)])


if __name__ == "__main__":
    STUB.write_text(stub(), "utf-8")
