"""Write geopmed/__init__.pyi. `site`, `sweep` and `matrix` get their options at run time, which editors cannot see."""

import inspect
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopmed
from geopmed.base.declarations import About, declared
from geopmed.model.question import SWEPT_TERMS
from geopmed.options.keywords import MatrixOptions

STUB = Path(__file__).parents[1] / "geopmed" / "__init__.pyi"
RETURNS = {"access": "Access", "site": "Plan", "sweep": "Sweep", "matrix": "pd.DataFrame"}
HEAD = """# Written by scripts/signatures.py.

import datetime
import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

import pandas as pd

{imports}
__all__ = [
{names}]

_FileOrData: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Any  # such as a shape or a graph
"""
_BY_VALUE = {"FILE": "_FileOrData", "NUMBER|COLUMN": "float | str", "SIZE": "float | str", "CRS": "Any"}
_BY_VALUE |= {"TIME": "str | datetime.date | datetime.time", "COST": "float | str"}
_WATCHERS = {"progress": "Callable[[str, float], object]", "cancel": "threading.Event"}
_MAY_BE_UNLIMITED = ("max_walk", "time_limit")


def _type(function: str, name: str, about: About) -> str:
    if isinstance(about.kind, Mapping):
        return f"Literal[{', '.join(map(json.dumps, about.kind))}]"
    kind = _BY_VALUE.get(about.shown, about.kind.__name__) + " | Literal[1]" * (name == "weight")
    kind = f"{kind} | list[{kind}]" if about.repeats else kind
    kind = f"{kind} | Iterable[{kind}]" if name == "within" else kind
    return f"{kind} | str | Iterable[{kind}]" if function == "sweep" and name in SWEPT_TERMS else kind


def _signature(function: Any) -> str:
    name, lines, options = function.__name__, [], declared(MatrixOptions)
    for each in inspect.signature(function).parameters.values():
        if each.name == "self":
            lines.append("self")
            continue
        if each.kind is each.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        kind = _WATCHERS.get(each.name) or _type(name, each.name, options[each.name])
        optional = " | None" if each.default is None or each.name in _MAY_BE_UNLIMITED else ""
        default = json.dumps(each.default) if isinstance(each.default, str) else each.default
        lines.append(f"{each.name}: {kind}{optional} = {default}")
    text = inspect.getdoc(function) or ""
    text = text if function is geopmed.site else f"{text.partition('Parameters')[0]}`site` describes the options."
    arguments = "".join(f"    {line},\n" for line in lines)
    return f"def {name}(\n{arguments}) -> {RETURNS.get(name, 'None')}:\n{_docstring(text)}\n"


def _docstring(text: str) -> str:
    return textwrap.indent(f'"""{text}\n"""', "    ")


def _study() -> str:
    methods = "\n".join(_signature(getattr(geopmed.Study, name)) for name in ("__init__", *RETURNS))
    return f"class Study:\n{_docstring(inspect.getdoc(geopmed.Study) or '')}\n\n{textwrap.indent(methods, '    ')}"


def stub() -> str:
    homes = {name: getattr(geopmed, name).__module__ for name in geopmed.__all__ if name not in (*RETURNS, "Study")}
    homes["__version__"] = "geopmed.base.version"
    ordered = sorted(homes, key=lambda name: (homes[name], name))
    imports = "".join(f"from {homes[name]} import {name} as {name}\n" for name in ordered)
    head = HEAD.format(imports=imports, names="".join(f'    "{name}",\n' for name in geopmed.__all__))
    return "\n".join([head, *(_signature(getattr(geopmed, name)) for name in RETURNS), _study()])


if __name__ == "__main__":
    STUB.write_text(stub(), "utf-8")
