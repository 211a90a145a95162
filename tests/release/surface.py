"""Everything public about the installed geopmed, as a set of lines that a later version must still hold."""

import inspect
import json
import sqlite3
from contextlib import closing

import pandas as pd
import typer.main

import geopmed
from geopmed.cli.commands import app


def of_python():
    for name in geopmed.__all__:
        thing = getattr(geopmed, name)
        yield f"geopmed.{name}"
        if inspect.isfunction(thing):
            yield from _arguments(name, thing)
        elif issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])


def of_object(result):
    for name in dir(result):
        if not name.startswith("_"):
            label, member = f"{type(result).__name__}.{name}", getattr(result, name)
            yield label
            if inspect.ismethod(member):
                yield from _arguments(label, member)


def _arguments(label, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"{label}({argument.name})"
        if argument.default is not argument.empty:
            yield f"{label}({argument.name}={argument.default!r})"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{label}({argument.name}) is argument {place + 1}"


def of_commands(command=None, label="geopmed"):
    command = command or typer.main.get_command(app)
    yield label
    for parameter in command.params:
        for spelling in parameter.opts:
            yield f"{label} {spelling}"
            if not parameter.required:
                yield f"{label} {spelling} defaults to {parameter.default!r}"
            if (parameter.metavar or "").islower():
                yield from (f"{label} {spelling} takes {choice}" for choice in parameter.metavar.split("|"))
    for name, child in getattr(command, "commands", {}).items():
        yield from of_commands(child, f"{label} {name}")


def of_folder(folder, label):
    for path in sorted(folder.iterdir()):
        yield f"{label}/{path.name}"
        if path.name == "summary.json":
            yield from of_fields(json.loads(path.read_bytes()), f"{label}/summary.json")
        elif path.suffix == ".csv":
            yield from (f"{label}/{path.name}: {name}" for name in pd.read_csv(path, encoding="utf-8-sig"))
        elif path.suffix == ".gpkg":
            with closing(sqlite3.connect(path)) as database:
                for (layer,) in database.execute("SELECT table_name FROM gpkg_contents").fetchall():
                    columns = database.execute("SELECT name FROM pragma_table_info(?)", [layer])
                    yield from (f"{label}/{path.name}: {layer}.{name}" for (name,) in columns)


def of_fields(value, label):
    if isinstance(value, list):
        for item in value:
            yield from of_fields(item, label)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{label}.{key}"
            yield from of_fields(item, f"{label}.{key}")
