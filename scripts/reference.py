"""Write docs/reference.md from the docstrings and the options of all that geopmed exports."""

import inspect
import re
from pathlib import Path
from typing import Any

import geopmed
from geopmed.base.declarations import TOPICS, declared, flag, values_taken
from geopmed.options.keywords import (
    DEFAULTS,
    OF_ACCESS,
    OF_MATRIX,
    OF_STUDY,
    OPTIONS,
    WATCHERS,
    AccessOptions,
    MatrixOptions,
)

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
MOST_ARGUMENTS = 8  # a longer signature says less than the table under it
Items = list[tuple[str, str]]


def _sections(thing: Any) -> tuple[str, dict[str, Items]]:
    """A docstring's prose, and the items under each of its NumPy headings."""
    prose, *parts = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(thing) or "")
    return prose, {
        heading: [(name, " ".join(text.split())) for name, text in re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", body)]
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in [header, *rows]]
    return "\n".join([f"| {lines[0]} |", "|---" * len(header) + "|", *(f"| {line} |" for line in lines[1:])])


def _code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def _options_of_site() -> list[str]:
    parts = ["`off_street=True` is `--off-street` in a command, and `off_street = true` in a job file."]
    for topic in TOPICS:
        rows = []
        for name, about in OPTIONS.items():
            if about.topic == topic:
                meaning, _, implied = about.help.partition(" Default: ")
                default = implied.removesuffix(".") if DEFAULTS[name] is None else f"`{DEFAULTS[name]}`"
                needs = f" It needs `{flag(about.needs)}`." if about.needs else ""
                rows.append([f"`{name}`", values_taken(about), default, meaning + needs])
        parts += [f"### {topic}", _table(["option", "takes", "default", "meaning"], rows)]
    watchers = _table(["argument", "meaning"], [[_code(name), text] for name, text in WATCHERS.items()])
    return [*parts, "### In Python only", watchers]


def _arguments(name: str, function: Any, listed: Items) -> list[str]:
    if name == "site":
        return _options_of_site()
    if name == "sweep":
        return ["It takes the options of `site`."]
    if name == "access":
        own = [[_code(key), declared(AccessOptions)[key].help] for key in OF_ACCESS if key not in OF_STUDY]
        return [
            "It takes the options of a `Study`, but for the competitors; and these.",
            _table(["option", "meaning"], own),
        ]
    if name == "matrix":
        paired = declared(MatrixOptions)["paired"].help
        return [f"`paired=True`: {paired} It also takes these options of `site`: {_code(', '.join(OF_MATRIX))}."]
    defaults = {key: each.default for key, each in inspect.signature(function).parameters.items()}
    shown = {key: "required" if value is inspect.Parameter.empty else f"`{value}`" for key, value in defaults.items()}
    rows = [[_code(names), ", ".join(shown[key] for key in names.split(", ")), text] for names, text in listed]
    return [_table(["argument", "default", "meaning"], rows)]


def _call(name: str, function: Any) -> str:
    arguments = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    shown = [str(each) for each in arguments if each.name != "self"]
    return f"{name}({', '.join(shown if len(shown) <= MOST_ARGUMENTS else [*shown[:2], '…'])})"


def _entry(name: str) -> list[str]:
    prose, sections = _sections(thing := getattr(geopmed, name))
    parts = [f"## `{name if inspect.isclass(thing) else _call(name, thing)}`", prose]
    parts += [f"Raises `{error}`: {text[0].lower()}{text[1:]}" for error, text in sections.get("Raises", [])]
    if "Parameters" in sections:
        parts += _arguments(name, thing, sections["Parameters"])
    rows = [[_code(names), text] for names, text in sections.get("Attributes", [])]
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        if not key.startswith("_") and (callable(member) or hasattr(member, "__get__")):
            rows.append(
                [f"`{_call(key, member) if callable(member) else key}`", " ".join(_sections(member)[0].split())]
            )
    return [*parts, _table(["member", "is or does"], rows)] if rows else parts


def reference() -> str:
    names = sorted(geopmed.__all__, key=lambda name: (name[0].isupper(), name.endswith("Error"), name != "site", name))
    parts = ["# Reference", "This page is made from the docstrings by `scripts/reference.py`."]
    return "\n\n".join([*parts, *(part for name in names for part in _entry(name))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
