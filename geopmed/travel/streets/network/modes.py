"""What OpenStreetMap tags mean for a mode of travel. Every source of streets asks here."""

import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

from geopmed.base.values import check_choice, check_number
from geopmed.errors import InputError
from geopmed.readers.files import read_toml

_FORWARD, _BACKWARD = ("yes", "true", "1"), ("-1", "reverse")
_ALLOWED = ("yes", "designated", "permissive", "destination")
_CYCLEWAYS = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
_DOORS = ("entrance", "door")
_GENERAL = ("access", "vehicle")  # these keys close a way, but open no class that is closed
RANKS = ("motorway", "trunk", "primary", "secondary", "tertiary", "minor")
MINOR, FERRY = len(RANKS) - 1, len(RANKS)
BY_DAY = "day"  # the traffic that goes from light to busy with the density of the streets
TERMINAL_METRES = 500  # how far from a ferry its service roads reach
_SPEED_RULES = ("speeds", "speeds_if_allowed", "default_speed")
KMH_PER = {"mph": 1.609344, "knots": 1.852}


class Passage(NamedTuple):
    """Speeds in km/h along and against a way's drawing; 0 where it is closed."""

    forward: float
    backward: float
    can_stop: bool
    rank: int = MINOR  # its place in `RANKS`, or `FERRY`
    has_limit: bool = False  # its speed is from a limit, not from its class
    is_level: bool = False  # a bridge or a tunnel, which does not follow the ground


class Mode:
    def __init__(
        self, name: str, overrides: Any = None, *, ferries: bool = False, walk_speed: float | None = None
    ) -> None:
        rules = tomllib.loads(resources.files(__package__).joinpath("travel_rules.toml").read_text("utf-8"))
        changes = read_overrides(overrides)
        _override(rules, changes, "")
        if walk_speed is not None:
            rules["walk"] |= (paced := _at_pace(rules["walk"], float(walk_speed)))
            changes = {**changes, "walk": {**changes.get("walk", {}), **paced}}
        self.name, self._rules, self._own = name, rules, rules[name]
        self.changes, self.uses_ferries = changes, ferries
        self.has_own_speeds = "zones" in changes or any(key in changes.get(name, {}) for key in _SPEED_RULES)
        self._zones = {zone.lower(): speed for zone, speed in rules["zones"].items()}
        self.default_speed: float = self._own["default_speed"]
        self.walking_speed: float = rules["walk"]["default_speed"]
        self.obeys_oneway = "oneway" in self._own["oneway"]
        self.uses_maxspeed: bool = self._own["uses_maxspeed"]
        speeds = self._own["speeds_if_allowed"] | self._own["speeds"]
        self.classes = sorted(kind for kind, speed in speeds.items() if speed)
        self.open_classes = sorted(kind for kind, speed in self._own["speeds"].items() if speed)
        self.access_keys: list[str] = [key for key in self._own["access"] if key not in _GENERAL]
        self.tags = {
            "highway",
            "name",
            "ref",
            "junction",
            "tunnel",
            "bridge",
            "layer",
            "area",
            "route",
            "motorroad",
            "foot",
            "bicycle",
            *_CYCLEWAYS,
            *(f"{key}:oneway" for key in _CYCLEWAYS),
        }
        self.tags |= {"maxspeed", "maxspeed:forward", "maxspeed:backward", *self._own["oneway"]}
        self.tags |= {key + side for key in self._own["access"] for side in ("", ":forward", ":backward")}
        self.node_tags = {"highway", "direction", "traffic_signals:direction", "barrier", "bollard", "locked"}
        self.node_tags |= {*_DOORS, *self._own["access"]}

    def passage(self, tags: Mapping[str, str]) -> Passage | None:
        """How the mode travels a way, or None if it may not. Tags with no `highway` describe an ordinary street."""
        own, kind = self._own, tags.get("highway")
        key, access = next(((key, tags[key]) for key in own["access"] if key in tags), ("", ""))
        if self.closes(access):
            return None
        invited = key not in _GENERAL and access in (*_ALLOWED, "dismount")
        speed = own["speeds"].get(kind, own["speeds_if_allowed"].get(kind, 0) * invited) if kind else self.default_speed
        motorroad = tags.get("motorroad") == "yes"
        is_ferry = tags.get("route") == "ferry"
        if is_ferry and not kind:
            # A ferry whose tags invite others, and are silent on cars, is for passengers.
            is_for_others = not access and "motorcar" in own["access"] and bool({"foot", "bicycle"} & tags.keys())
            speed, oneway = self._rules["ferry_speed"], self._oneway(tags)
            ways = speed * (oneway not in _BACKWARD), speed * (oneway not in _FORWARD)
            return None if is_for_others else Passage(*ways, False, FERRY, is_level=True)
        if not speed or (motorroad and not own["uses_motorroads"] and not invited):
            return None
        if tags.get("area") == "yes" and self.obeys_oneway:
            return None

        oneway = self._oneway(tags)
        if oneway in ("reversible", "closed"):  # the first changes with the hour
            return None
        if access == "dismount":
            speed = min(speed, self.walking_speed)
        forward, backward = (
            (self._limit(tags, side) or speed) * self._is_open_toward(tags, side, key)
            for side in ("forward", "backward")
        )
        covered = tags.get("tunnel", "no") not in ("no", "building_passage")
        can_stop = not (kind in self._rules["no_stopping"] or covered or motorroad or is_ferry)
        forward, backward = forward * (oneway not in _BACKWARD), backward * (oneway not in _FORWARD)
        road = (kind or "").removesuffix("_link")
        rank, has_limit = RANKS.index(road) if road in RANKS else MINOR, self._limit(tags, "forward") is not None
        is_level = covered or tags.get("bridge", "no") != "no"
        return Passage(forward, backward, can_stop, rank, has_limit, is_level) if forward or backward else None

    def is_stopped_by(self, tags: Mapping[str, str]) -> bool:
        """Whether a node with these tags is a barrier to the mode."""
        if (barrier := tags.get("barrier", "no")) == "no" and all(tags.get(key, "no") == "no" for key in _DOORS):
            return False
        if access := next((tags[key] for key in self._own["access"] if key in tags), ""):
            return self.closes(access)
        is_shut = tags.get("locked") == "yes" or tags.get("entrance") == "emergency"
        return is_shut or (barrier in self._own["stopped_by"] and tags.get("bollard") != "rising")

    def restriction(self, tags: Mapping[str, str]) -> str | None:
        """The value of a turn restriction, such as no_left_turn, if it binds the mode at all hours."""
        vehicles = [key for key in self._own["access"] if key != "access"]
        if {word.strip() for word in tags.get("except", "").split(";")} & set(vehicles):
            return None
        kind, _, only_for = tags.get("type", "").partition(":")
        if kind != "restriction" or {"day_on", "hour_on", "time"} & tags.keys():
            return None
        is_bound = only_for in vehicles if only_for else self._own["obeys_restrictions"]
        keys = [f"restriction:{vehicle}" for vehicle in vehicles] + (["restriction"] if is_bound else [])
        value = next((tags[key] for key in keys if key in tags), None)
        return None if value is None or value.endswith("_on_red") else value

    def traffic_name(self, named: str | None, *, has_own_speeds: bool) -> str:
        """The traffic that applies. A user's own speeds may hold the delays already."""
        name = named or self.changes.get(self.name, {}).get("traffic")
        if name is None and self._own["traffic"] == BY_DAY and "light" in self.changes.get("traffic", {}):
            name = "light"  # rules that set only these delays mean them to hold everywhere
        name = name or ("none" if has_own_speeds or self.has_own_speeds else self._own["traffic"])
        check_choice(f"Travel rule {self.name}.traffic", name, [*self._rules["traffic"], BY_DAY])
        return name

    def traffic(self, name: str) -> dict[str, dict[str, float]]:
        return self._rules["traffic"][name]

    def approach(self, tags: Mapping[str, str]) -> Passage | None:
        """A service road as the way to a ferry. Most terminals are mapped so, and cars could not board otherwise."""
        if not self.uses_ferries or tags.get("highway") != "service" or not self.access_keys:
            return None
        is_closed = self.closes(next((tags[key] for key in self._own["access"] if key in tags), ""))
        passage = None if is_closed else self.passage({**tags, self.access_keys[0]: "yes"})
        return passage and passage._replace(can_stop=False)

    def closes(self, access: str) -> bool:
        return bool(access) and all(value.strip() in self._rules["closed"] for value in access.split(";"))

    def _is_open_toward(self, tags: Mapping[str, str], side: str, deciding_key: str) -> bool:
        """A tag for one direction counts unless a key that is more particular has decided for both."""
        for key in self._own["access"]:
            if (value := tags.get(f"{key}:{side}")) is not None or key == deciding_key:
                return not self.closes(value or "")
        return True

    def speed_limit(self, text: str) -> float | None:
        """km/h from a maxspeed value: the lowest of several, and None for "none", "0" and the like."""
        speeds = []
        for part in re.split(r"[;|]", text.lower()):
            part = part.strip()
            if number := re.fullmatch(r"(?:[a-z-]+:(?:zone:?)?)?(\d+(?:[.,]\d+)?) *(mph|knots|km/?h|kph)?", part):
                speeds.append(float(number[1].replace(",", ".")) * KMH_PER.get(number[2], 1))
            else:
                speeds.append(self._zones.get(part, self._zones.get(part.rpartition(":")[2], 0)))
        return min((speed for speed in speeds if speed > 0), default=None)

    def _limit(self, tags: Mapping[str, str], side: str) -> float | None:
        text = tags.get(f"maxspeed:{side}") or tags.get("maxspeed")
        return self.speed_limit(text) if text and self.uses_maxspeed else None

    def _oneway(self, tags: Mapping[str, str]) -> str:
        keys = self._own["oneway"]
        if "oneway:bicycle" in keys and "oneway:bicycle" not in tags and _has_contraflow(tags):
            return "no"
        implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
        return next(
            (tags[key].lower() for key in keys if key in tags), "yes" if implied and self.obeys_oneway else "no"
        )


def _has_contraflow(tags: Mapping[str, str]) -> bool:
    """Whether a cycle lane or track, or a tag of its own, lets riders go against a one-way street."""
    side, against = ("forward", _FORWARD) if tags.get("oneway") in _BACKWARD else ("backward", _BACKWARD)
    return tags.get(f"bicycle:{side}") in _ALLOWED or any(
        tags.get(key, "").startswith("opposite")
        or (tags.get(f"{key}:oneway") in ("no", *against) and tags.get(key) not in ("no", "none", "separate"))
        for key in _CYCLEWAYS
    )


def _at_pace(walking: Mapping[str, Any], speed: float) -> dict[str, Any]:
    """The speeds of those rules, scaled so that the usual one is this."""
    usual, tables = walking["default_speed"], ("speeds", "speeds_if_allowed")
    scaled = {table: {kind: own / usual * speed for kind, own in walking[table].items()} for table in tables}
    return {"default_speed": speed, **scaled}


def read_overrides(source: Any) -> Mapping[str, Any]:
    if source is None:
        return {}
    return source if isinstance(source, Mapping) else read_toml(source, "travel rules")


def _override(rules: dict[str, Any], changes: Mapping[str, Any], path: str) -> None:
    takes_new_keys = path.rstrip(".").endswith(("zones", "speeds", "speeds_if_allowed"))
    for key, value in changes.items():
        name = f"Travel rule {path}{key}"
        if key not in rules and not takes_new_keys:
            raise InputError(f"{name} is unknown. Known here: {', '.join(rules)}.")
        old = rules.get(key, 0)
        if isinstance(old, dict) and isinstance(value, Mapping):
            _override(old, value, f"{path}{key}.")
            continue
        if type(old) in (int, float):
            check_number(name, value, zero=takes_new_keys or path.endswith("seconds."))
        elif type(value) is not type(old) or isinstance(value, list) and not all(isinstance(v, str) for v in value):
            raise InputError(f"{name} must be like {'a table' if isinstance(old, dict) else old}; got {value!r}.")
        rules[key] = value
