"""Command-line options made from the fields of `Options`, so that the two cannot drift apart."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geopmed.options import OUTPUT, Options, flag

Command = Callable[..., None]

AsJson = Annotated[
    bool, typer.Option("--json", help="Print the summary, and nothing else, as JSON.", rich_help_panel=OUTPUT)
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show warnings, but no progress.", rich_help_panel=OUTPUT)]
Output = Annotated[
    str | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="The output folder. Default: <area>-p<N>.", rich_help_panel=OUTPUT
    ),
]


class GroupedHelp(TyperCommand):
    """Plain help under headings. Typer's own has headings only with Rich, which doubles the time it takes."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or "General"
                sections.setdefault(heading, []).append((record[0].removesuffix(" <bool>"), record[1]))
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def with_options(only: Iterable[str] | None = None) -> Callable[[Command], Command]:
    """Give a command that takes `**options` each of these options, unless it declares that one itself."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        wanted = [
            f
            for f in dataclasses.fields(Options)
            if (only is None or f.name in only) and f.name not in {p.name for p in own}
        ]
        parameters = [*map(_parameter, wanted), *(p.replace(kind=p.KEYWORD_ONLY) for p in own)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def _parameter(option: "dataclasses.Field[Any]") -> inspect.Parameter:
    about, kind = option.metadata, option.metadata["kind"]
    shown = "|".join(kind) if isinstance(kind, tuple) else about["shown"] or None
    declared = typer.Option(flag(option.name), metavar=shown, help=about["help"], rich_help_panel=about["panel"])
    kind = str if isinstance(kind, tuple) else kind
    annotation = Annotated[kind | None if option.default is None else kind, declared]  # type: ignore[valid-type]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation)
