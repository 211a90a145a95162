"""Which of a summary's figures the pages show. Those that stand side by side are of the same people."""

from typing import cast

from geopmed.model.parts import Curve
from geopmed.model.registry import question_of
from geopmed.model.summary import ENLARGE, Group, Summary, TripFigures, lengths_of

MEAN_TRIP = Curve("mean_cost", "Mean trip")
SHARE_STEP = 0.05  # a few people with no trip do not outweigh a whole group's long trips


def is_compared(summary: Summary) -> bool:
    """Whether there is a before that differs from the after."""
    changes_sites = summary["p"] or summary["n_closed"] or n_enlarged(summary) or summary.get("new_vehicles")
    return summary["before"] is not None and bool(changes_sites or question_of(summary).redraws_today)


def n_enlarged(summary: Summary) -> int:
    return sum(action["action"] == ENLARGE for action in summary.get("actions", []))


def after_of(summary: Summary) -> TripFigures:
    """A plan has one "after": that of the people who have a trip today too, unless there are none."""
    after = summary["after"]
    return after if after and is_compared(summary) and after["mean_cost"] is not None else summary


def newly_served(summary: Summary) -> float:
    """The weight that has a trip under the plan, and is not in `after_of` it."""
    return summary["gain"]["newly_served_weight"] if summary["gain"] and after_of(summary) is not summary else 0.0


def counted_weight(summary: Summary) -> float:
    """The weight whose trips are `after_of` the plan."""
    return summary["total_weight"] - summary["unserved_weight"] - newly_served(summary)


def of_group(group: Group, field: str, summary: Summary) -> float | None:
    """As `after_of`."""
    after = group.get(f"{field}_after") if is_compared(summary) else None
    return group[field] if after is None else after


def burden(unserved: float, weight: float, cost: float | None) -> tuple[float, float]:
    """What groups are ranked by: the share with no trip, and then the trip. A group with no people comes last."""
    return round(unserved / weight / SHARE_STEP) if weight else -1, cost or 0


def worst_served_first(groups: list[Group], summary: Summary) -> list[Group]:
    def of(group: Group) -> tuple[float, float]:
        return burden(group["unserved_weight"], group["weight"], of_group(group, "mean_cost", summary))

    return sorted(groups, key=of, reverse=True)


def in_sweep(summary: Summary) -> Summary:
    """With the trips of the people who have one in every plan. A sweep of an earlier version has only its own."""
    return cast(Summary, {**summary, **lengths_of(summary["common"])}) if "common" in summary else summary


def do_people_differ(summaries: list[Summary]) -> bool:
    """Whether some have a trip in one plan of a sweep, and are left out of the figures that all plans share."""
    unserved = [summary["unserved_weight"] for summary in summaries]
    left_out = sum(summaries[0]["common"]["left_out"].values()) if "common" in summaries[0] else max(unserved)
    return left_out - min(unserved) > 1e-9 * summaries[0]["total_weight"]


def curve_of(summary: Summary, *, people_differ: bool) -> Curve:
    """An objective that is over the served, such as the equivalent trip, cannot be set beside one for other people."""
    objective = question_of(summary).objective
    return (
        MEAN_TRIP
        if people_differ and objective.must_serve_all and objective.curve.field == "objective"
        else objective.curve
    )
