"""Shares of `--mode` and `--scenarios` become several plain runs' options: one for each mode in each scenario."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from geopmed.base.declarations import check_declared, declared, flag, is_given, listed
from geopmed.errors import InputError
from geopmed.travel.registry import check_none_of_another, kind_of_source, source_for
from geopmed.travel.source import Source
from geopmed.travel.stack.options import (
    ModeShare,
    Scenario,
    ScenarioFile,
    beside,
    has_shares,
    mode_shares,
    mode_text,
    scenarios_in,
)
from geopmed.travel.stack.sets import TripSet
from geopmed.travel.stack.source import Stack
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.table.options import TableOptions
from geopmed.travel.terrain.options import TerrainOptions
from geopmed.travel.transit.options import TransitOptions

_STAGES = Travel, StreetOptions, TransitOptions, TerrainOptions, TableOptions
_OF_TRAVEL = {name: about for stage in _STAGES for name, about in declared(stage).items()}
_DEFAULTS = {each.name: each.default for stage in _STAGES for each in fields(stage)}
OF_A_SCENARIO = ["weight", *(name for name in _OF_TRAVEL if name not in ("cost", "direction", "demand_id", "site_id"))]
# On streets, an option is for these modes alone, and the others do without it.
_FOR_MODES = dict.fromkeys(declared(TransitOptions), ["transit"]) | dict.fromkeys(("traffic", "observed"), ["drive"])
_FOR_MODES |= {"elevation": ["walk", "bike", "transit"]}
_LEADING_MODES = "drive", "bike", "walk", "transit"  # a car's intersections are on the others' streets too
_GROUNDS = {"streets": "streets", "transit": "streets", "terrain": "a surface", "table": "a table of costs"}
_NOT_WITH_SCENARIOS = {
    "sizes": "Plan for one scenario, or give -p and --capacity.",
    "years": "Plan for one scenario, or give -p and --capacity.",
    "connected": "A zone's people would change site from one scenario to another.",
    "min_load": "A site that is cut off in one scenario has no load in it.",
}


class _Variant(NamedTuple):
    scenario: Scenario | None
    mode: str
    shares: tuple[ModeShare, ...]
    changes: dict[str, Any]  # of the run's own options

    def of(self, options: Any) -> Any:
        return replace(options, scenarios=None, **self.changes)


def is_stacked(options: Any) -> bool:
    return options.scenarios is not None or has_shares(options.mode)


def scenarios_read(given: Any) -> Any:
    """A file's scenarios, read once. Those that were given in Python become a list, with the options' own names."""
    if given is None or isinstance(given, ScenarioFile):
        return given
    if not isinstance(given, str | os.PathLike):
        found = scenarios_in(given, "scenarios", OF_A_SCENARIO)
        return [{"name": each.name, "chance": each.chance} | each.options for each in found]
    from geopmed.readers.files import read_toml  # it loads pandas, which --help does without

    file = Path(given).expanduser()

    def with_paths(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [with_paths(name, each) for each in value]
        return beside(file, value) if _is_file(name) and isinstance(value, str) else value

    found = scenarios_in(read_toml(given, "scenarios"), file.name, OF_A_SCENARIO)
    found = tuple(each._replace(options={k: with_paths(k, v) for k, v in each.options.items()}) for each in found)
    return ScenarioFile(os.fspath(given), found)


def _is_file(name: str) -> bool:
    return name in _OF_TRAVEL and _OF_TRAVEL[name].shown == "FILE"


def scenarios_of(given: Any) -> tuple[Scenario, ...]:
    if isinstance(given := scenarios_read(given), ScenarioFile):
        return given.scenarios
    return () if given is None else scenarios_in(given, "scenarios", OF_A_SCENARIO)


def files_of_scenarios(given: Any) -> list[Any]:
    """Those that they name. None where they cannot be read, which a run will say."""
    try:
        options = [item for scenario in scenarios_of(given) for item in scenario.options.items()]
    except InputError:
        return []
    return [each for name, value in options if _is_file(name) for each in listed(value)]


def _variants(options: Any) -> list[_Variant]:
    found = []
    for scenario in scenarios_of(options.scenarios) or (None,):
        own = {} if scenario is None else scenario.options
        shares = mode_shares(own.get("mode", options.mode))
        is_all_taken = sum(share for _, share in shares if isinstance(share, float)) >= 1
        for mode, share in shares:
            if share != 0 and not (share is None and is_all_taken):
                found.append(_Variant(scenario, mode, shares, {**own, "mode": mode}))
    return [each._replace(changes=each.changes | dict(_dropped(each, found, options))) for each in found]


def _dropped(variant: _Variant, variants: list[_Variant], options: Any) -> Iterator[tuple[str, Any]]:
    """An option that suits no mode stays, so that it is refused."""
    if any(variant.changes.get(name, getattr(options, name)) is not None for name in ("friction", "land_cover")):
        return
    for name, modes in _FOR_MODES.items():
        others = [each for each in variants if name not in variant.changes or each.scenario is variant.scenario]
        if variant.mode not in modes and any(mode in modes for each in others for mode, _ in each.shares):
            yield name, _DEFAULTS[name]


def _lead(variants: list[_Variant]) -> int:
    """The likeliest scenario in which nothing more is closed."""

    def rank(number: int) -> tuple[bool, float, int]:
        scenario, mode = variants[number][:2]
        closes = scenario is not None and "avoid" in scenario.options
        return closes, -(scenario.chance if scenario else 1), _LEADING_MODES.index(mode)

    return min(range(len(variants)), key=rank)


def with_sets_read(options: Any) -> Any:
    """With the scenarios read, the shares as plain text, and the ground and the mode that only scenarios give."""
    mode = mode_text(mode_shares(options.mode)) if isinstance(options.mode, Mapping) else options.mode
    variants = _variants(options := replace(options, scenarios=scenarios_read(options.scenarios), mode=mode))
    kinds = [kind_of_source(each.of(options)) for each in variants]
    if len(grounds := dict.fromkeys(_GROUNDS[kind.name] for kind in kinds)) > 1:
        raise InputError(f"All scenarios must be on one kind of ground, and these are on {' and on '.join(grounds)}.")
    if kinds[0].name == "table" and any(len(each.shares) > 1 for each in variants):
        raise InputError("Shares of --mode need streets. With --matrix, give each mode's table as one of --scenarios.")
    lead = variants[number := _lead(variants)]
    names = [name for name in kinds[number].chosen_by if getattr(options, name) is None]
    names = [name for name in names if all(each.changes.get(name) is not None for each in variants)]
    names += ["mode"] * all(each.shares == (ModeShare(lead.mode, None),) for each in variants)
    return replace(options, **{name: lead.changes[name] for name in names})


def usual_values(options: Any) -> dict[str, Any]:
    """`Source.defaults`, of a run of any kind. Trips by several modes can only be added up in minutes."""
    if not is_stacked(options):
        return kind_of_source(options).defaults(options)
    variants = _variants(options)
    own = variants[_lead(variants)].of(options)
    has_several_modes = len({each.mode for each in variants}) > 1 or has_shares(options.mode)
    return kind_of_source(own).defaults(own) | ({"cost": "time"} if has_several_modes else {})


def stack_for(options: Any) -> Stack:
    """`options` are decided. Each set's are checked as those of a run of their own."""
    variants, sets, sources = _variants(options), [], dict[str, Source]()
    for each in variants:
        scenario, travel = each.scenario, {name: value for name, value in each.changes.items() if name != "weight"}
        files = (file for name in filter(_is_file, travel) for file in listed(travel[name]))
        holds_data = not all(isinstance(file, str | os.PathLike | None) for file in files)
        name, chance = (None, 1.0) if scenario is None else scenario[:2]
        found = TripSet(None, name, chance, each.mode, each.shares, each.changes.get("weight"), holds_data)  # type: ignore[arg-type]
        try:
            check_declared(own := each.of(options).with_one_or_several())
            check_none_of_another(source := source_for(own), own)
            own.check_names_columns()
        except InputError as error:
            raise InputError(f"For {found.label}: {error}") from None
        key = repr((sorted(travel.items()), name if holds_data else None))
        sets.append(found._replace(source=sources.setdefault(key, source)))
    return Stack(tuple(sets), _lead(variants))


def check_question(options: Any) -> None:
    """Refuse the rules that have no meaning, or no solver, for several sets of trips."""
    for name, reason in _NOT_WITH_SCENARIOS.items() if options.scenarios is not None else ():
        if is_given(getattr(options, name)):
            raise InputError(f"--scenarios does not go with {flag(name)}. {reason}")
    if options.connected and (options.objective == "fair" or options.max_cost is not None):
        what = "--max-cost" if options.max_cost is not None else "the fair objective"
        raise InputError(
            f"--connected with shares of --mode does not go with {what}. A unit goes whole to one site, by the mean of "
            "its people's trips."
        )
