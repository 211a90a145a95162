"""The command line that repeats a result."""

import os
import re
import shlex
from typing import Any

from geopmed.base.declaring import flag
from geopmed.export.sweep_table import swept_term
from geopmed.options.keywords import DEFAULTS, OPTIONS


def command_line(summaries: list[dict[str, Any]], *, is_sweep: bool = False) -> str:
    """Data that was given in memory stands as its kind, such as <GeoDataFrame>, for the reader to replace."""
    options = dict(summaries[0]["options"])
    if is_sweep:
        swept = swept_term(summaries)
        options[swept] = ",".join(f"{summary['options'][swept]:.15g}" for summary in summaries)
    if "traffic" not in options and (options["mode"], options["cost"]) == ("drive", "time"):
        options["traffic"] = "none"  # the first release knew no other
    parts = ["geopmed", "sweep" if is_sweep else "site"]
    for name in OPTIONS:
        if (value := options.get(name, DEFAULTS[name])) == DEFAULTS[name]:
            continue
        text = (
            "inf"
            if value is None
            else f"{value:.15g}"
            if isinstance(value, float)
            else "<table>"
            if isinstance(value, dict | list)
            else str(value)
        )
        parts += (
            [flag(name)]
            if value is True
            else [quoted(f"{flag(name)}={text}")]
            if text.startswith("-")
            else [flag(name), quoted(text)]
        )
    return " ".join(parts)


def quoted(text: str, *, for_windows: bool = os.name == "nt") -> str:
    """Plain text is quoted as every shell takes it; anything else for this system's own, PowerShell on Windows."""
    backslash = r"\\" * for_windows
    if re.fullmatch(rf"[\w./:={backslash}-]+", text):
        return text
    if re.fullmatch(rf"[\w ,.;/:=()'*<>{backslash}-]*[\w.)*>]", text):
        return f'"{text}"'
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'" if for_windows else shlex.quote(text)
