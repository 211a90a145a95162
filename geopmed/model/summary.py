"""The fields of a plan's summary. It holds only what JSON can, and docs/output.md says what each field means."""

from typing import Any, Literal, NotRequired, TypedDict, cast

ACCESS = "access"  # the `model` of what `access` gives
SourceName = Literal["streets", "transit", "terrain", "table"]
Counted = Literal["people", "points", "intersections", "cells"]
Group = dict[str, Any]  # its name, `group`; its `weight`; and `TripFigures`, which may end in _before or _after


class TripLengths(TypedDict):
    """They are None where nobody has a trip."""

    mean_cost: float | None
    median_cost: float | None
    p90_cost: float | None
    max_cost: float | None
    worst_tenth_cost: NotRequired[float | None]


class CommonTrips(TripLengths):
    """Those of the people who have a trip in every plan that is set beside this one."""

    weight: float
    left_out: dict[str, float]  # the others, by cause


class TripFigures(TripLengths):
    unserved_weight: float
    within_weight: NotRequired[float]
    within_share: NotRequired[float | None]


class Gain(TypedDict):
    weight: float
    share: float | None
    mean_saving: float
    max_saving: float
    newly_served_weight: float
    newly_served_mean_cost: NotRequired[float | None]
    newly_served_max_cost: NotRequired[float | None]
    gap: NotRequired[float]


class Loss(TypedDict):
    weight: float
    share: float | None
    mean_increase: float
    max_increase: float
    newly_unserved_weight: float


class MedianPlan(TripFigures):
    gain: Gain
    loss: Loss


class OrderStep(TypedDict):
    objective: float
    mean_cost: float | None
    max_cost: float | None
    unserved_weight: float
    gaining_weight: float
    mean_saving: float
    newly_served_weight: float
    common_mean_cost: NotRequired[float | None]
    common_max_cost: NotRequired[float | None]


class StatedCaveat(TypedDict):
    kind: str
    text: str
    size: float | None


class InputAccount(TypedDict):
    role: str
    name: str
    read: int
    used: int
    left_out: dict[Any, int]


class StressFigures(TypedDict):
    runs: int
    mean_regret: float | None
    worst_regret: float | None
    worst_gap: float | None


class OtherTime(TypedDict):
    depart: str
    n_trips: int
    mean_cost: float | None
    planned_mean_cost: float | None
    newly_unserved_weight: float


class TransitFigures(TypedDict):
    depart: str
    window: int
    percentile: float
    max_rides: int
    max_walk: float
    max_trip: float
    n_trips: int
    n_lines: int
    unserved_weight: float
    riding_weight: float
    weight: NotRequired[float]  # of those whom these figures are for, where others travel otherwise
    feeds: list[dict[str, Any]]
    other_times: list[OtherTime]


class WithinLimit(TypedDict):
    within: float
    weight: float
    share: float


class Shortage(TypedDict):
    weight: float
    share: float
    per_1000: float
    below_per_1000: float
    none_weight: float
    counts_sites: bool
    beyond_weight: NotRequired[float]
    usual_capacity: NotRequired[float]
    n_without_capacity: NotRequired[int]
    sites_needed: NotRequired[int]


Inequality = dict[str, dict[str, float | None]]  # by measure: `gini` and, with incomes, `palma`, `richest`, `poorest`


BUILD, ENLARGE = "build", "enlarge"


class ActionRow(TypedDict):
    year: int | None
    site_id: int
    action: str
    size: str | None
    capacity: float | None
    cost: float
    gain_weight: float


ACTION_COLUMNS = tuple(ActionRow.__annotations__)


class YearFigures(TypedDict):
    year: int
    budget: float
    spent: float
    total_weight: float
    placed_weight: float
    no_place_weight: float
    mean_cost: float | None
    objective: float


class RestFigures(TypedDict):
    cost: float
    placed_weight: float
    n_actions: int


class ZoneFigures(TypedDict):
    n_zones: int
    n_units: int
    n_islands: int
    is_scattered: bool
    n_zones_across_gaps: int
    changing_weight: float | None
    n_changing_units: int | None


class FleetFigures(TypedDict, total=False):
    vehicles: int
    new_vehicles: int
    posts: int
    expected_share: float
    simulated_share: float
    simulated_busy: float
    last_vehicle_share: float | None


class Summary(TripFigures, FleetFigures):
    # What was asked.
    model: str
    source: SourceName
    counts: Counted  # what the weights are, unless the user has a noun of their own
    swept: str | None  # the option that varies, in a plan of a sweep
    unit: str
    within: float | None
    options: dict[str, Any]
    # The answer and its proof.
    p: int
    n_existing: int
    n_closed: int
    objective: float
    objective_before: NotRequired[float | None]
    lower_bound: NotRequired[float]
    upper_bound: NotRequired[float]
    gap: float
    status: str
    stopped: str
    # Who gains.
    unserved_causes: NotRequired[dict[str, float]]
    unserved_causes_before: NotRequired[dict[str, float] | None]
    before: TripFigures | None
    after: TripFigures | None
    gain: Gain | None
    loss: Loss | None
    common: NotRequired[CommonTrips]  # in a plan of a sweep
    groups: list[Group] | None
    districts: NotRequired[list[Group]]
    modes: NotRequired[list[Group]]  # each has its `mode` in place of a name
    scenarios: NotRequired[list[Group]]  # and each of these its `name`, its `chance` and its `regret`
    drawn_for: NotRequired[dict[str, str]]  # the `mode` and the `scenario` whose catchments, flows and streets it has
    uncoverable_rows: list[int] | None
    # Access, with --within or --income.
    limits: NotRequired[list[WithinLimit]]
    limits_before: NotRequired[list[WithinLimit]]
    shortage: NotRequired[Shortage]
    shortage_before: NotRequired[Shortage]
    inequality: NotRequired[Inequality]
    inequality_before: NotRequired[Inequality]
    income_tenths: NotRequired[list[dict[str, Any]]]
    income_tenths_before: NotRequired[list[dict[str, Any]]]
    # Where the objective or a rule has them.
    site_cost: NotRequired[float]
    budget: NotRequired[float | None]
    visit_share: NotRequired[float]
    market_share: NotRequired[float]
    n_competitors: NotRequired[int]
    least_sites: NotRequired[int]
    kappa: NotRequired[float]
    price_of_fairness: NotRequired[float]
    median_plan: NotRequired[MedianPlan]
    order: NotRequired[list[float]]
    steps: NotRequired[list[OrderStep]]
    steps_left_out: NotRequired[dict[str, float]]
    order_is_exact: NotRequired[bool]
    attendance: NotRequired[ZoneFigures]
    fleet_before: NotRequired[FleetFigures | None]
    # With --sizes or --years.
    actions: NotRequired[list[ActionRow]]
    years: NotRequired[list[YearFigures]]
    spent: NotRequired[float]
    currency: NotRequired[str | None]
    placed_weight: NotRequired[float]
    no_place_weight: NotRequired[float]
    no_place_weight_before: NotRequired[float | None]
    rest: NotRequired[RestFigures | None]
    gap_of: NotRequired[str]
    gaps: NotRequired[dict[str, float]]
    most_placed_weight: NotRequired[float]
    least_spent: NotRequired[float | None]
    # What it rests on.
    n_demand: int
    n_candidates: int
    candidates_are_demand: NotRequired[bool]
    total_weight: float
    inputs: list[InputAccount]
    place: dict[str, Any] | None
    network: dict[str, Any] | None
    transit: NotRequired[TransitFigures]
    terrain: NotRequired[dict[str, float]]
    calibration: dict[str, Any] | None
    cost_checksum: NotRequired[float]
    data_date: str | None
    credits: list[str]
    stress: StressFigures | None
    caveats: list[StatedCaveat]
    warnings: list[str]
    # How it was solved.
    stages: list[dict[str, Any]]
    forest: dict[str, Any] | None
    strategy: str
    seconds: dict[str, float]
    version: str
    format_version: int


def reach_column(limit: float) -> str:
    return f"reach_{limit:.10g}".replace(".", "_")


def figure(figures: TripLengths | OrderStep, field: str) -> float | None:
    """The number that a `Curve`, a `LeadFigure` or a table's column names."""
    return as_json(figures)[field]


def lengths_of(figures: TripLengths) -> dict[str, float | None]:
    return {name: value for name, value in as_json(figures).items() if name in TripLengths.__annotations__}


def common_columns(common: CommonTrips) -> dict[str, float | None]:
    """For a table that has a row for each plan."""
    return {f"common_{name}": value for name, value in ({"weight": common["weight"]} | lengths_of(common)).items()}


def as_json(figures: object) -> dict[str, Any]:
    """The same object, as users and files get it."""
    return cast(dict[str, Any], figures)
