"""Write docs/reference.md from the docstrings of all that geopmed exports."""

import inspect
import re
from pathlib import Path
from typing import Any

import geopmed

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
MOST_ARGUMENTS = 8  # a longer signature says less than the list under it


def _text(thing: Any) -> str:
    prose, _, listed = (inspect.getdoc(thing) or "").partition("\n\nParameters\n----------\n")
    items = re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", listed)
    lines = "".join(f"\n- `{name}`: {' '.join(text.split())}" for name, text in items)
    return f"{prose}\n{lines}".strip()


def _call(name: str, function: Any) -> str:
    arguments = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    shown = [str(each) for each in arguments if each.name != "self"]
    return f"{name}({', '.join(shown if len(shown) <= MOST_ARGUMENTS else [*shown[:2], '…'])})"


def reference() -> str:
    parts = ["# Reference", "This page is made from the docstrings by `scripts/reference.py`."]
    for name in sorted(
        geopmed.__all__, key=lambda name: (name[0].isupper(), name.endswith("Error"), name != "site", name)
    ):
        thing = getattr(geopmed, name)
        text = _text(thing)
        if name == "sweep":
            text = text.partition("\n- `")[0] + "\nIt takes the arguments of `site`."
        parts += [f"## `{name if inspect.isclass(thing) else _call(name, thing)}`", text]
        members = {key: each for key, each in vars(thing).items() if inspect.isclass(thing) and not key.startswith("_")}
        for key, member in members.items():
            if callable(member) or hasattr(member, "__get__"):
                parts.append(f"**`{_call(key, member) if callable(member) else key}`** {_text(member)}".strip())
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
