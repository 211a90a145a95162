"""A run's options, checked and sorted by the stage that uses them."""

from dataclasses import dataclass

from geopmed.geo.options import AreaOptions
from geopmed.points.options import DemandOptions, SiteOptions, Snapping
from geopmed.questions.question import Question
from geopmed.reading.options import Reading
from geopmed.results.options import OutputOptions
from geopmed.solver.options import SolverOptions
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.table.options import TableOptions


@dataclass(frozen=True)
class Settings:
    area: AreaOptions
    streets: StreetOptions
    travel: Travel
    own_costs: TableOptions
    demand: DemandOptions
    sites: SiteOptions
    snapping: Snapping
    reading: Reading
    question: Question
    solving: SolverOptions
    output: OutputOptions
