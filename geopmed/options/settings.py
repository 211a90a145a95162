"""A run's options, checked and sorted by the stage that uses them."""

from dataclasses import dataclass

from geopmed.geo.options import AreaOptions
from geopmed.model.question import Question
from geopmed.results.options import OutputOptions
from geopmed.solver.options import SolverOptions
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.source import Source


@dataclass(frozen=True)
class StudySettings:
    """Where, who, and how they travel."""

    area: AreaOptions
    source: Source
    inputs: StudyInputs
    cost: str | None  # the decided --cost


@dataclass(frozen=True)
class Settings(StudySettings):
    question: Question
    solving: SolverOptions
    output: OutputOptions
