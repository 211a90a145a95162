"""The summary's figures on each mode and each scenario."""

from typing import Any

import numpy as np

from geopmed.analysis.regret import UNKNOWN
from geopmed.base.arrays import Indices
from geopmed.model.choice import Choice
from geopmed.results.trip_figures import figures_of_some
from geopmed.results.unserved import Unserved
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy


def set_figures(
    choice: Choice[PlacedStudy], source: SourceLayers, regrets: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """A mode's weights are means over the scenarios. A scenario's are those of when it comes."""
    study, found = choice.trips.study, dict[str, Any]()
    if (modes := study.labels.get("mode")) is not None:
        found["modes"] = [
            {"mode": mode} | _figures(choice, source, np.flatnonzero(modes == mode), 1.0) for mode in modes.categories
        ]
    if study.scenarios:
        found["scenarios"] = [
            {"name": name, "chance": chance}
            | _figures(choice, source, np.flatnonzero(holds), chance)
            | ({} if choice.question.is_access else regrets.get(name, UNKNOWN))
            for name, chance, holds, _ in study.scenarios
        ]
    return found


def _figures(choice: Choice[PlacedStudy], source: SourceLayers, members: Indices, chance: float) -> dict[str, Any]:
    figures = {
        name: float(f"{value / chance:.13g}") if "weight" in name else value
        for name, value in figures_of_some(choice, members).items()
    }
    weight = np.zeros(len(choice.trips.cost))
    weight[members] = choice.trips.study.weight[members] / chance
    return figures | {"unserved_causes": Unserved(choice.trips, choice, source).weights(weight)}
