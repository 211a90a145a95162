"""The shares of `--mode`, and the scenarios of `--scenarios`."""

import numbers
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from geopmed.base.declarations import TRAVEL, option
from geopmed.base.values import check_choice, percentage
from geopmed.errors import InputError, some
from geopmed.travel.options import MODES

ROUNDED_OFF = 0.005  # shares that miss 1 by no more than this, as three of 0.333 do, are scaled to it
MOST_SCENARIOS = 24  # each holds a network or a surface of its own


@dataclass(frozen=True, eq=False)
class StackOptions:
    scenarios: Any = option(
        "FILE",
        TRAVEL,
        "One plan for several conditions, such as a wet season and a dry one: a TOML file with a name, a chance and "
        "the options that differ in each.",
        "Scenarios, such as seasons (TOML)",
    )


class ModeShare(NamedTuple):
    mode: str
    share: float | str | None  # a number, a column of the demand, or None for the rest


def has_shares(mode: Any) -> bool:
    return isinstance(mode, Mapping) or isinstance(mode, str) and any(mark in mode for mark in "=,;")


def mode_shares(given: Any) -> tuple[ModeShare, ...]:
    """From text like drive=0.3,transit, from a dictionary, or from one mode."""
    if not has_shares(given):
        check_choice("mode", given, MODES)
        return (ModeShare(given, None),)
    if isinstance(given, str):  # a comma before a digit is a decimal mark
        parts = (part.partition("=") for part in re.split(r"[,;](?!\d)", given) if part.strip())
        pairs = [(mode.strip().lower(), share.strip() or None) for mode, _, share in parts]
    else:
        pairs = list(given.items())
    for mode, _ in pairs:
        check_choice("mode", mode, MODES)
    if not pairs or len(dict(pairs)) < len(pairs) or any(share is None for _, share in pairs[:-1]):
        raise InputError(
            f"Name each mode once, with its share, as in --mode drive=0.3,transit; got {given!r}. Only the last may "
            "have none, and it takes the rest."
        )
    shares = [
        ModeShare(mode, share if (n := _share(f"The share of {mode}", share)) is None else n) for mode, share in pairs
    ]
    fixed = [share for _, share in shares if isinstance(share, float)]
    if sum(fixed) > 1 + ROUNDED_OFF or len(fixed) == len(shares) and sum(fixed) < 1 - ROUNDED_OFF:
        raise InputError(
            f"The shares of --mode add up to {sum(fixed):.6g}, and must add up to 1. Write them as in "
            "drive=0.3,transit or drive=30%,transit, where the last takes the rest."
        )
    return tuple(shares)


def mode_text(shares: Collection[ModeShare]) -> str:
    return ",".join(mode if share is None else f"{mode}={share}" for mode, share in shares)


def _share(what: str, value: Any) -> float | None:
    """A number, or text such as 0,3 or 30% or 1/3. None for other text, and for nothing."""
    if isinstance(value, str):
        if (share := percentage(value)) is not None:
            return share
        if not (found := re.fullmatch(r" *(-?\d*[.,]?\d+(?:e-\d+)?) *(?:/ *([1-9]\d*) *)?", value)):
            return None
        value = float(found[1].replace(",", ".")) / int(found[2] or 1)
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0):
        raise InputError(f"{what} must be a number from 0 to 1; got {value!r}.")
    return None if value is None else float(value)


class Scenario(NamedTuple):
    name: str
    chance: float
    options: dict[str, Any]  # those that differ from the run's own


@dataclass(frozen=True)
class ScenarioFile(os.PathLike[str]):
    """Stands for the file once it has been read, so that nothing needs it again."""

    path: str
    scenarios: tuple[Scenario, ...]

    def __fspath__(self) -> str:
        return self.path


def scenarios_in(content: Any, where: str, taken: Collection[str]) -> tuple[Scenario, ...]:
    """From a list of tables, or a dictionary that has one as `scenario`. They may hold the options that are `taken`."""
    if isinstance(content, Mapping):
        if strays := [key for key in content if str(key).lower() != "scenario"]:
            raise InputError(f"{where} has {some(strays)} outside any scenario. Begin each with the line [[scenario]].")
        content = [table for tables in content.values() for table in (tables if isinstance(tables, list) else [tables])]
    if not isinstance(content, list | tuple) or not content or not all(isinstance(each, Mapping) for each in content):
        raise InputError(f"{where} needs a [[scenario]] for each, with a name, a chance and the options that differ.")
    if len(content) > MOST_SCENARIOS:
        raise InputError(f"{where} has {len(content):,} scenarios, and a plan takes at most {MOST_SCENARIOS}.")
    found = [_scenario(table, number, where, taken) for number, table in enumerate(content, 1)]
    names = [each.name.casefold() for each in found]
    if twice := [each.name for each in found if names.count(each.name.casefold()) > 1]:
        raise InputError(f"{where} has two scenarios named {twice[0]!r}. Give each its own name.")
    if abs((total := sum(each.chance for each in found)) - 1) > ROUNDED_OFF:
        raise InputError(
            f"The chances of {where} add up to {total:.6g}, and must add up to 1: "
            f'{some((f"{each.name} {each.chance:.6g}" for each in found), MOST_SCENARIOS)}. Write them as 0.3 or "30%".'
        )
    return tuple(each._replace(chance=each.chance / total) for each in found)


def _scenario(table: Mapping[Any, Any], number: int, where: str, taken: Collection[str]) -> Scenario:
    options = {str(key).strip("- ").replace("-", "_").lower(): value for key, value in table.items()}
    if not (name := str(options.pop("name", "")).strip()):
        raise InputError(f"Scenario {number} of {where} has no name.")
    what = f"The chance of scenario {name!r} in {where}"
    if not (chance := _share(what, given := options.pop("chance", None))):
        raise InputError(f"{what} must be a number above 0, such as 0.3; got {'none' if given is None else given!r}.")
    if strays := [key for key in options if key not in taken]:
        raise InputError(
            f"Scenario {name!r} in {where} has {some(strays)}, which cannot differ among scenarios. It takes "
            "weight, and the options of travel, such as avoid, friction, speeds, traffic, mode or depart."
        )
    return Scenario(name, chance, options)


def beside(file: Path, path: str) -> str:
    """A path in a scenario is from its file's folder."""
    return str(file.parent / Path(path.replace("\\", "/")).expanduser())
