"""What repeats a result, as it may be sent on: with its files by name alone."""

import os
import re
import shlex
from typing import Any

from geopmed.base.declarations import flag, flag_off, listed
from geopmed.base.folders import file_name, relative_path
from geopmed.base.values import number_or_column
from geopmed.export.sweep_table import swept_term
from geopmed.model.summary import ACCESS, Summary
from geopmed.options.keywords import DEFAULTS, FILE_OPTIONS, OPTIONS, Options, files_among, with_files_changed
from geopmed.points.options import is_selector
from geopmed.results.result import Repetition
from geopmed.travel.registry import kind_of_source

LEAST_PLACES = 100  # for each 1,000 people. A smaller capacity is of something else


def _names(options: dict[str, Any]) -> dict[str, str]:
    """Files of one name from different folders are numbered, so that they stay apart."""
    names: dict[str, str] = {}
    for path in dict.fromkeys(each for each in files_among(options) if isinstance(each, str) and not is_selector(each)):
        namesakes = sum(file_name(other) == file_name(path) for other in names)
        names[path] = (f"({namesakes + 1}) " if namesakes else "") + file_name(path)
    return names


def repetition_of(summaries: list[Summary], *, is_sweep: bool = False) -> Repetition:
    options = with_files_changed(summaries[0]["options"], _names(summaries[0]["options"]).__getitem__)
    paths = {
        name: value for name, value in with_relative_paths(summaries[0]["options"]).items() if name in FILE_OPTIONS
    }
    if summaries[0]["model"] == ACCESS:
        following = _command_line("site", _for_new_sites(options, summaries[0]))
        return Repetition(options, _command_line("access", options), paths, following)
    if not is_sweep:
        return Repetition(options, _command_line("site", options), paths, None)
    values = ",".join(_number(summary["options"][swept_term(summaries)]) for summary in summaries)
    return Repetition(options, _command_line("sweep", options | {swept_term(summaries): values}), paths, None)


def _for_new_sites(options: dict[str, Any], summary: Summary) -> dict[str, Any]:
    """The options of a plan that follows on today's access. A plan's capacity counts people, not teams or beds."""
    shortage, capacity = summary["shortage"], options["capacity"]
    count = max(min(shortage["sites_needed"], summary["n_candidates"] or shortage["sites_needed"]), 1)
    is_column = isinstance(number_or_column("capacity", capacity), str)
    counts_people = not shortage["counts_sites"] and shortage["per_1000"] >= LEAST_PLACES and summary["limits"]
    own: dict[str, Any] = {"p": count, "decay": None, "title": None, "capacity": capacity if counts_people else None}
    if counts_people and is_column:
        own["new_capacity"] = shortage["usual_capacity"]
    if shortage["n_without_capacity"] and options["existing_where"] is None:
        own["existing_where"] = f"{capacity}!=0"
    if counts_people or summary.get("within_share") not in (None, 1):
        own["objective"] = "coverage"
    return options | own


def with_relative_paths(options: dict[str, Any]) -> dict[str, Any]:
    """Each file by its path from the working folder; or by its name alone, if that path would name other folders."""
    names = _names(options)
    return with_files_changed(options, lambda path: relative_path(path) or names[path])


def _command_line(command: str, asked: dict[str, Any]) -> str:
    """Data that was given in memory stands as its kind, such as <GeoDataFrame>, for the reader to replace."""
    options = dict(asked)
    if isinstance(options["within"], list):  # bare, 2,5 could be read as two and a half
        unit = {"time": "min", "distance": "m"}[options["cost"]]
        options["within"] = ",".join(_number(limit) + unit for limit in options["within"])
    parts = ["geopmed", command]
    for name, about in OPTIONS.items():
        if (value := options.get(name, DEFAULTS[name])) != DEFAULTS[name] and (
            value is not False or _could_be_on(name, options)
        ):
            parts += [word for each in (listed(value) if about.repeats else [value]) for word in _argument(name, each)]
    return " ".join(parts)


def _could_be_on(switch: str, options: dict[str, Any]) -> bool:
    """Whether the command must turn a switch off, since these other options would leave it on."""
    if switch == "spread":
        return options["demand"] is not None and not options.get("matrix")
    others = Options(**{name: value for name, value in options.items() if name in OPTIONS})
    return bool(kind_of_source(others).defaults(others).get(switch))


def _argument(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag(name) if value else flag_off(name)]
    if isinstance(value, float):
        text = _number(value)
    else:
        text = "inf" if value is None else "<table>" if isinstance(value, dict | list) else str(value)
    return [quoted(f"{flag(name)}={text}")] if text.startswith("-") else [flag(name), quoted(text)]


def _number(value: float) -> str:
    """6.065 gets a fourth decimal, or its point could mark thousands."""
    return re.sub(r"^[1-9]\d{0,2}\.\d{3}$", r"\g<0>0", f"{value:.15g}")


def quoted(text: str, *, for_windows: bool = os.name == "nt") -> str:
    """Plain text is quoted as every shell takes it; anything else for this system's own, PowerShell on Windows."""
    backslash = r"\\" if for_windows else ""
    if re.fullmatch(rf"[\w./:={backslash}-]+", text):
        return text
    if re.fullmatch(rf"[\w ,.;/:=()'*<>{backslash}-]*[\w.)*>]", text):
        return f'"{text}"'
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'" if for_windows else shlex.quote(text)
