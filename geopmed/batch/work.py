"""One job, as a worker runs it. It writes nothing that lasts, so running it twice does no harm."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geopmed.errors import GeopmedError
from geopmed.options import Options
from geopmed.siting import plans_for


@dataclass
class Outcome:
    error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    colours: list[str] = field(default_factory=list)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, GeopmedError) else f"{type(error).__name__}: {error}"


def run_job(options: Options, asked: dict[str, Any], warnings: list[str]) -> Outcome:
    """`asked` is the job as the user wrote it, and `warnings` are from reading its files."""
    try:
        (plan,) = plans_for(options, [options.p])
        if plan._choice.was_interrupted:
            raise KeyboardInterrupt
        plan.summary["options"] = asked
        plan.summary["warnings"][:0] = warnings
        with tempfile.TemporaryDirectory(prefix="geopmed-") as folder:
            return Outcome(
                None, {file.name: file.read_bytes() for file in plan.save(Path(folder)).iterdir()}, plan._colours
            )
    except Exception as error:  # whatever it is, the other areas go on
        return Outcome(describe(error))
