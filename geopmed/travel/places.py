"""The demand and the sites, as a source has placed them. They know no question, and give each the study that it needs.

Questions differ in how finely polygons must be spread, in whether they want candidates, and in whether existing sites
beyond the border count. Those that agree in these get the very same study, and so share its costs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.progress import COUNTED, DOUBTFUL, MINOR, ROUTINE, warn
from geopmed.base.threads import Memo
from geopmed.errors import InputError, some
from geopmed.points.demand import USUAL_SITES, Demand, FineDemand, Spacing, sites_to_spread_for
from geopmed.points.districts import DistrictShapes
from geopmed.points.placement import Surroundings
from geopmed.points.sites import Sites, allowed, sites_in_layer
from geopmed.readers.layers import Layer, check_columns_were_found
from geopmed.travel.inputs import SITE_KINDS, StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import Districts
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy

MOST_STUDIES_KEPT = 4  # each may hold a table of all pairs
MOST_PARTS_KEPT = 32  # of demand and of sites
Weigh = Callable[[Demand], Demand]


class Places(ABC):
    layers: ClassVar[type[SourceLayers]]  # draws the plans of one of its studies
    usual_sites = USUAL_SITES  # for spreading

    @abstractmethod
    def study(self, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None) -> PlacedStudy:
        """The same object as before, where nothing that bears on it differs. It has no districts yet."""

    @cached_property
    def _weighed(self) -> Memo:
        return Memo(MOST_STUDIES_KEPT)

    def study_beside(
        self, lead: "Places", weigh: Weigh, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None
    ) -> PlacedStudy:
        """Likewise, with the demand's points and the default candidates of the `lead`, and with other weights.

        Here they are the same by themselves: the rows of a file.
        """
        study = self.study(needs, competitors, districts)
        return self._weighed.get(study.demand, lambda: replace(study, demand=weigh(study.demand)))


class PlacesOnMap(Places):
    """For a source that places points by where they are. A subclass sets the demand, and calls `_place_sites`."""

    _demand: Demand
    _fine: FineDemand | None  # where polygons are spread

    def __init__(self, surroundings: Surroundings, inputs: StudyInputs, cost_a_metre: float) -> None:
        self._surroundings, self._inputs, self._cost_a_metre = surroundings, inputs, cost_a_metre
        self._parts, self._studies = Memo(MOST_PARTS_KEPT), Memo(MOST_STUDIES_KEPT)
        self._existing, self._candidates = (
            sites_in_layer(inputs.given(what)[0], what, surroundings) for what in ("existing", "candidates")
        )
        self._n_existing_inside = int(surroundings.holds(self._existing.lonlat).sum())

    @abstractmethod
    def _placed(self, sites: Sites) -> Sites:
        """With their locations, less those that have none."""

    @abstractmethod
    def _default_candidates(self) -> Sites: ...

    def _located(self, demand: Demand) -> Any:
        """The locations here of another source's points."""
        raise NotImplementedError

    def _among(self, candidates: Sites) -> Sites:
        """Those of another source's default candidates that have a place here, which no closure has moved."""
        raise NotImplementedError

    @abstractmethod
    def _check_demand(self, demand: Demand) -> None:
        """Once it is spread: warn of what became of it, and refuse it if none has a place."""

    @abstractmethod
    def _study_of(self, demand: Demand, candidates: Sites, existing: Sites, competitors: Sites) -> PlacedStudy: ...

    @abstractmethod
    def _describe(self, study: PlacedStudy) -> None:
        """Tell the user its size."""

    def _to_serve(
        self, demand: Demand, candidates: Sites, existing: Sites, needs: Needs, districts: DistrictShapes | None
    ) -> Demand:
        """The demand, with any that no site should be spent on left unplaced."""
        return demand

    def _place_sites(self, found_elsewhere: Iterable[str]) -> None:
        """`found_elsewhere` are the options for coordinates that the area or the source has had a use for."""
        inputs = self._inputs
        kinds = SITE_KINDS if inputs.demand.population else (*SITE_KINDS, "demand")
        check_columns_were_found(
            filter(None, (inputs.given(what)[0] for what in kinds)), inputs.reading, [*found_elsewhere]
        )
        if self._fine is None:
            self._spread(Needs())  # its warnings come with the others
        self._existing = self._placed(self._existing)
        self._candidates = allowed(self._placed(self._candidates), inputs.sites, inputs.reading)
        self._competitors(inputs.sites.competitors)

    def study(self, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None) -> PlacedStudy:
        return self._study_for(self._spread(needs), self._offered(needs), needs, competitors, districts)

    def study_beside(
        self, lead: Places, weigh: Weigh, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None
    ) -> PlacedStudy:
        assert isinstance(lead, PlacesOnMap)
        homes, candidates = lead._spread(needs), lead._offered(needs)

        def placed() -> Demand:
            if lead is self:
                return weigh(homes)
            if self._fine is None and np.array_equal(homes.lonlat, self._demand.lonlat, equal_nan=True):
                return replace(weigh(homes), locations=self._demand.locations)
            self._check_demand(demand := replace(weigh(homes), locations=self._located(homes)))
            return demand

        if candidates is lead._candidates:
            candidates = self._candidates
        elif lead is not self:
            candidates = self._parts.get(("among", candidates), partial(self._among, candidates))
        return self._study_for(self._parts.get(("beside", homes), placed), candidates, needs, competitors, districts)

    def _offered(self, needs: Needs) -> Sites:
        options, reading = self._inputs.sites, self._inputs.reading
        if options.candidates is not None or needs.n_new == 0:
            return self._candidates
        return self._parts.get("candidates", lambda: allowed(self._default_candidates(), options, reading))

    def _study_for(
        self,
        demand: Demand,
        candidates: Sites,
        needs: Needs,
        competitors: Layer | None,
        districts: DistrictShapes | None,
    ) -> PlacedStudy:
        existing = self._existing
        if needs.heeds_only_nearest and not self._surroundings.holds(existing.lonlat).all():
            existing = self._parts.get(("existing", demand), lambda: self._without_idle_outsiders(demand))
        served = self._to_serve(demand, candidates, existing, needs, districts)
        parts = served, candidates, existing, self._competitors(competitors)

        def described() -> PlacedStudy:
            self._describe(study := self._study_of(*parts))
            return study

        return self._studies.get(parts, described)

    def _spread(self, needs: Needs) -> Demand:
        demand, fine = self._demand, self._fine
        if needs.has_whole_units and fine is not None and self._inputs.demand.spread:
            warn("With --connected, each polygon goes whole to one zone, so none was spread.", ROUTINE)
        if fine is not None and not needs.has_whole_units:
            n_sites = sites_to_spread_for(needs.n_new or 0, self._n_existing_inside, self.usual_sites)
            spacing = Spacing(self._inputs.demand.spread_every, n_sites, needs.cover_limit / self._cost_a_metre)
            demand = self._parts.get(spacing, lambda: fine.at(spacing))

        def checked() -> Demand:
            self._check_demand(demand)
            return demand

        return self._parts.get(("demand", demand.spacing), checked)  # the first at these metres stands for all

    def _competitors(self, layer: Layer | None) -> Sites:
        return self._parts.get(
            ("competitors", layer), lambda: self._placed(sites_in_layer(layer, "competitors", self._surroundings))
        )

    def _without_idle_outsiders(self, demand: Demand) -> Sites:
        none = self._placed(Sites.none())
        return without_idle_outsiders(self._study_of(demand, none, self._existing, none))


def without_idle_outsiders(study: PlacedStudy) -> Sites:
    """An existing site outside the area is kept only if it is the nearest for some demand."""
    existing = study.existing
    assert existing.layer is not None and study.area is not None
    is_inside = study.area.holds(existing.lonlat)
    is_useful = np.isin(np.arange(len(existing)), study.trips(study.existing_columns).site) & ~is_inside
    warn(
        f"{existing.layer.where}: {(~is_inside & ~is_useful).sum():,} site(s) outside the area were left out, and "
        f"{is_useful.sum():,} kept because they are the nearest for demand inside it.",
        ROUTINE if is_useful.any() else COUNTED,
    )
    return existing.only(is_inside | is_useful, "outside")


def with_districts(study: PlacedStudy, shapes: DistrictShapes, *, has_quotas: bool) -> PlacedStudy:
    where, count = shapes.layer.where, len(study.weight)
    found, is_disputed = shapes.locate(np.concatenate([study.demand.lonlat, study.column_lonlat]))
    of_point, of_column = np.split(found, [count])
    if not (of_point >= 0).any():
        raise InputError(f"No demand point lies in a district of {where}. Check its place and its CRS.")
    kinds = np.repeat(np.arange(4), [count, *map(len, study.all_sites)])
    if is_disputed.any():
        warn(
            f"{where}: {_counted(kinds, is_disputed)} lie on a border or in two districts. Each goes to the one that "
            "comes first in the file.",
            ROUTINE,
        )
    if (in_none := (found < 0) & (kinds < 3)).any():
        share = float(study.weight[of_point < 0].sum() / study.weight.sum())
        warn(
            f"{where}: {_counted(kinds, in_none)} lie in no district, with {share:.1%} of the weight. Such a site "
            "counts for no district, and such people may use any site.",
            max(share, MINOR),
        )
    is_ours = np.arange(len(of_column)) < len(study.candidates) + len(study.existing)
    is_ours &= study.area is None or study.area.holds(study.column_lonlat)
    is_in_play = np.isin(np.arange(len(shapes.names)), np.append(of_point[study.weight > 0], of_column[is_ours]))
    if not is_in_play.all():
        warn(
            f"{where}: {(~is_in_play).sum():,} district(s) hold no demand, no candidate and no site of the area, so no "
            f"rule applies to them: {some(np.array(shapes.names)[~is_in_play])}.",
            DOUBTFUL if has_quotas else ROUTINE,
        )
    return replace(study, districts=Districts(shapes.names, of_point, of_column, is_in_play), district_shapes=shapes)


def _counted(kinds: Indices, which: Mask) -> str:
    counts = zip(np.bincount(kinds[which]), ("demand point(s)", "candidate(s)", "existing site(s)"), strict=False)
    return ", ".join(f"{count:,} {what}" for count, what in counts if count) or "only competitors"
