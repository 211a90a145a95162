"""The settings that were the defaults up to 0.2. The suites name them, so that their figures stay comparable."""

from collections.abc import Iterable
from typing import Any

from geopmed.base.declarations import flag, flag_off
from geopmed.options.keywords import OF_MATRIX, OPTIONS


def former(options: dict[str, Any], *, for_matrix: bool = False) -> dict[str, Any]:
    """These options, and the former value of each other one that bears on them."""
    values: dict[str, Any] = {"max_snap": 1000, "population": False, "spread": False}
    if "friction" in options:
        values |= {"seal_corners": False}
    else:
        values |= {"off_street": False, "ferries": False}
    if options.get("cost") == "time" and options.get("mode", "drive") == "drive" and "friction" not in options:
        values |= {"traffic": "light"}
    if "demand" in options and not str(options["demand"]).endswith(".tif"):
        values |= {"weight": 1}
    if "gtfs" in options:
        values |= {"min_part": 0}
    return {name: value for name, value in values.items() if name in OF_MATRIX or not for_matrix} | options


def former_line(arguments: Iterable[Any]) -> list[str]:
    """Likewise, for a command."""
    words, names = list(map(str, arguments)), {flag(name): name for name in OPTIONS}
    names |= {flag_off(name): name for name in OPTIONS}
    given: dict[str, Any] = {}
    for word, following in zip(words, [*words[1:], ""], strict=True):
        key, _, value = word.partition("=")
        given |= {names[key]: value or following} if key in names else {}
    added = {name: value for name, value in former(given, for_matrix=words[0] == "matrix").items() if name not in given}
    return words + [flag_off(name) if value is False else f"{flag(name)}={value}" for name, value in added.items()]
