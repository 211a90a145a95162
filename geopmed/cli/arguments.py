"""Command-line options made from the stages' declarations, so that the two cannot drift apart."""

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geopmed.base.declarations import OUTPUT, TOPICS, About, declared, flag, flag_off
from geopmed.options.keywords import DEFAULTS, OPTIONS, Options

FIRST = "Most runs need only these"
MOST_USED = ("file", "jobs", "plans", "place", "network", "p", "demand", "existing", "mode", "within", "output")
Command = Callable[..., None]

AsJson = Annotated[
    bool, typer.Option("--json", help="Print the summary, and nothing else, as JSON.", rich_help_panel=OUTPUT)
]
Quiet = Annotated[
    bool,
    typer.Option("--quiet", "-q", help="Show warnings and rows left out, but no progress.", rich_help_panel=OUTPUT),
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="The output folder. Default: <area>-p<N> or <area>-access, numbered if another plan has that name.",
        rich_help_panel=OUTPUT,
    ),
]


class GroupedHelp(TyperCommand):
    """Plain help under headings. Typer's own has headings only with Rich, which doubles the time it takes."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that is given twice, the parser would keep the last in silence."""
        for parameter, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and not parameter.multiple:
                ctx.fail(f"{max(parameter.opts, key=len)} is given twice. Keep one.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {topic: [] for topic in (FIRST, *TOPICS)}
        for parameter in sorted(self.get_params(ctx), key=lambda each: (*MOST_USED, each.name).index(each.name)):
            if record := parameter.get_help_record(ctx):
                heading = (
                    FIRST if parameter.name in MOST_USED else getattr(parameter, "rich_help_panel", None) or "General"
                )
                sections.setdefault(heading, []).append((record[0].removesuffix(" <bool>"), record[1]))
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def with_options(only: Iterable[str] | None = None, make: type[Options] = Options) -> Callable[[Command], Command]:
    """Give a command that takes `**options` each of these options, unless it declares that one itself."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        wanted = [name for name in OPTIONS if (only is None or name in only) and name not in {p.name for p in own}]
        abouts = declared(make)
        parameters = [
            *(_parameter(name, abouts[name]) for name in wanted),
            *(p.replace(kind=p.KEYWORD_ONLY) for p in own),
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def _number_or_text(text: str) -> float | str:
    """Text is a number with a unit, which the options read. So is 1.500, whose point may mark thousands."""
    return float(text) if re.fullmatch(r"(?![1-9]\d{0,2}\.\d\d0$)-?\d*\.?\d+|inf", text) else text


def _parameter(name: str, about: About) -> inspect.Parameter:
    default = DEFAULTS[name]
    kind, shown = (about.kind, about.shown) if isinstance(about.kind, type) else (str, "|".join(about.kind))
    kind = list[str] if about.repeats else kind
    spelling = f"{flag(name)}/{flag_off(name)}" if kind is bool and default is None else flag(name)
    parser = _number_or_text if shown in ("COST", "NUMBER|PERCENT") else None
    option = typer.Option(spelling, metavar=shown or None, parser=parser, help=about.help, rich_help_panel=about.topic)
    annotation = Annotated[kind | None if default is None else kind, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
