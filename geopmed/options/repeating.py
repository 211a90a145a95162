"""What repeats a result, as it may be sent on: with its files by name alone."""

import os
import re
import shlex
from typing import Any

from geopmed.base.declaring import flag, listed
from geopmed.base.folders import file_name
from geopmed.export.sweep_table import swept_term
from geopmed.options.keywords import DEFAULTS, OPTIONS, files_among, with_files_changed
from geopmed.points.selectors import is_selector
from geopmed.results.result import Repetition


def _by_name_alone(options: dict[str, Any]) -> dict[str, Any]:
    """Files of one name from different folders are numbered, so that they stay apart."""
    names: dict[str, str] = {}
    for path in dict.fromkeys(each for each in files_among(options) if isinstance(each, str) and not is_selector(each)):
        namesakes = sum(file_name(other) == file_name(path) for other in names)
        names[path] = f"({namesakes + 1}) " * bool(namesakes) + file_name(path)
    return with_files_changed(options, names.__getitem__)


def repetition_of(summaries: list[dict[str, Any]], *, is_sweep: bool = False) -> Repetition:
    options = _by_name_alone(summaries[0]["options"])
    return Repetition(options, _command_line(options, summaries if is_sweep else []))


def _command_line(asked: dict[str, Any], swept_plans: list[dict[str, Any]]) -> str:
    """Data that was given in memory stands as its kind, such as <GeoDataFrame>, for the reader to replace."""
    options = dict(asked)
    if swept_plans:
        swept = swept_term(swept_plans)
        options[swept] = ",".join(f"{summary['options'][swept]:.15g}" for summary in swept_plans)
    if "traffic" not in options and (options["mode"], options["cost"]) == ("drive", "time"):
        options["traffic"] = "none"  # the first release knew no other
    parts = ["geopmed", "sweep" if swept_plans else "site"]
    for name, about in OPTIONS.items():
        if (value := options.get(name, DEFAULTS[name])) != DEFAULTS[name]:
            parts += [word for each in (listed(value) if about.repeats else [value]) for word in _argument(name, each)]
    return " ".join(parts)


def _argument(name: str, value: Any) -> list[str]:
    if value is True:
        return [flag(name)]
    if isinstance(value, float):
        text = f"{value:.15g}"
    else:
        text = "inf" if value is None else "<table>" if isinstance(value, dict | list) else str(value)
    return [quoted(f"{flag(name)}={text}")] if text.startswith("-") else [flag(name), quoted(text)]


def quoted(text: str, *, for_windows: bool = os.name == "nt") -> str:
    """Plain text is quoted as every shell takes it; anything else for this system's own, PowerShell on Windows."""
    backslash = r"\\" * for_windows
    if re.fullmatch(rf"[\w./:={backslash}-]+", text):
        return text
    if re.fullmatch(rf"[\w ,.;/:=()'*<>{backslash}-]*[\w.)*>]", text):
        return f'"{text}"'
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'" if for_windows else shlex.quote(text)
