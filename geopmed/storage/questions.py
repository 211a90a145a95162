"""Whether a folder's result answers the same question as a new one, which may then replace it."""

from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Any

from geopmed.errors import InputError
from geopmed.storage.ownership import check_replaceable
from geopmed.storage.reader import read_summary

_HOW_IT_IS_SOLVED = ("gap", "time_limit", "memory", "refresh")
_OF_THE_DATA = ("n_demand", "n_candidates", "total_weight", "cost_checksum", "inputs")  # a file may have been edited


def holds_another_question(folder: Path, summary: dict[str, Any]) -> bool:
    """`summary` is that of a plan or a sweep, as it would be stored."""
    if not (folder / "summary.json").exists():
        return False
    try:
        return _question(read_summary(folder)) != _question(summary)
    except InputError:
        return True


def free_folder(name: str, summary: dict[str, Any], files: Collection[str], inputs: Collection[Any]) -> Path:
    """The first of NAME, NAME-2 and so on in which these files would replace nothing else."""
    for number in count(1):
        folder = Path(name if number == 1 else f"{name}-{number}")
        if not folder.is_file() and not holds_another_question(folder, summary):
            try:
                check_replaceable(folder, files, inputs)
                break
            except InputError:
                continue
    return folder


def _question(summary: dict[str, Any]) -> list[Any]:
    return [
        (
            {name: value for name, value in plan["options"].items() if name not in _HOW_IT_IS_SOLVED},
            [plan.get(name) for name in _OF_THE_DATA],
        )
        for plan in summary.get("plans", [summary])
    ]
