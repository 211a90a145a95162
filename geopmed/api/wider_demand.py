"""The demand as it would be with no area, from which the people beyond the border are taken.

What is wrong with it must not stop a run. It is then unknown, and a caveat says how much that matters.
"""

from contextlib import suppress
from dataclasses import replace

from geopmed.base.progress import muted, recording
from geopmed.errors import GeopmedError
from geopmed.points.demand import Demand
from geopmed.points.options import DemandOptions, SiteOptions
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.source import Source


def read_wider(source: Source, inputs: StudyInputs, given: DemandOptions, reader: Reader) -> StudyInputs | None:
    """`inputs` hold what was read for the area: all the rows of a file, but only a part of a grid."""
    if given.sample is not None:
        return None
    layer = inputs.demand.demand
    if not (given.population or (layer is not None and layer.is_grid)):
        return inputs
    with recording(), muted(), suppress(GeopmedError):
        return source.with_points_read(None, replace(inputs, demand=given), reader)
    return None


def place_wider(source: Source, inputs: StudyInputs | None, inner: Demand) -> Demand | None:
    """Weighed and spread as the area's own demand is. None where that is all there is."""
    if inputs is None or not (inner.layer.is_generated or inner.layer.is_grid or inner.layer.left_out["outside"]):
        return None
    spread = None if inner.spacing else False
    demand = replace(inputs.demand, weight=inner.weighed_by, spread=spread, spread_every=inner.spacing)
    with recording(), muted(), suppress(GeopmedError):
        places = source.places(None, replace(inputs, demand=demand, sites=SiteOptions(existing=inputs.sites.existing)))
        return places.study(Needs(n_new=0, heeds_only_nearest=False), None, None).demand
    return None
