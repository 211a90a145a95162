"""The stages, wired together: a study is loaded and placed once, and then answers any number of questions."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from geopmed.analysis.access import Neighbourhood
from geopmed.analysis.margins import margins_of
from geopmed.analysis.regret import regrets_of
from geopmed.analysis.stress import stress_test
from geopmed.api.investment_tables import with_tables_read, yearly_weights
from geopmed.api.wider_demand import place_wider, read_wider
from geopmed.base.arrays import Floats
from geopmed.base.cache import refreshing
from geopmed.base.declarations import flag
from geopmed.base.progress import (
    Cancellation,
    Record,
    dropped_on_cancel,
    finishing,
    in_turn,
    is_cancelled,
    log,
    muted,
    recording,
    step,
    warn,
)
from geopmed.base.threads import Memo
from geopmed.export.text.notes import show_account
from geopmed.export.text.words import stand_in_for_people
from geopmed.geo.options import AreaOptions
from geopmed.model.chooser import Solved
from geopmed.model.choosers import chooser_for
from geopmed.model.question import Question
from geopmed.model.rules.closures import Closing
from geopmed.model.rules.fleet import Busy
from geopmed.model.rules.loads import MinLoad
from geopmed.model.rules.sizes import Sizes
from geopmed.model.rules.years import Years
from geopmed.options.keywords import OWN_FILES, Settings, StudySettings
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import site_amounts, zone_of
from geopmed.points.study_area import find_area
from geopmed.readers.layers import Layer
from geopmed.results.access import AccessFigures, incomes_of
from geopmed.results.fleet import fleet_figures
from geopmed.results.layers import assemble, assemble_access
from geopmed.results.point_layers import SiteNames
from geopmed.results.result import Result
from geopmed.results.side_by_side import common_to_sweep
from geopmed.results.summary import UNSOLVED, Asked, account_of, solver_figures, summarise
from geopmed.travel.inputs import SITE_KINDS, Reader
from geopmed.travel.layers import SourceLayers
from geopmed.travel.places import MOST_STUDIES_KEPT, Places, with_districts
from geopmed.travel.source import Source
from geopmed.travel.study import PlacedStudy

AnySettings = TypeVar("AnySettings", bound=StudySettings)
MOST_PLACINGS_KEPT = 2  # one in metres and one in minutes
MOST_FORMULATIONS_KEPT = 3  # of one study


def amounts_for(question: Question, study: PlacedStudy, decimal: str | None) -> dict[str, Floats]:
    """`Question.amounts`."""
    amounts = {name: _of_columns(study, name, own, decimal) for name, own in question.site_amounts().items()}
    if study.area is None or not len(outside := study.existing_columns[~study.area.holds(study.existing.lonlat)]):
        return amounts
    for rule, change in (Closing, "close"), (Sizes, "be enlarged"), (Busy, "be given more vehicles"):
        if question.rule(rule):
            warn(
                f"{len(outside):,} existing site(s) outside the area serve its people, but are fixed: they cannot "
                f"{change}."
            )
            amounts.setdefault("fixed", np.zeros(len(study.column_lonlat)))[outside] = 1
    if (least := question.rule(MinLoad)) and least.fill:
        warn(f"{len(outside):,} existing site(s) outside the area have people of their own, and so no least load.")
        amounts["min_fill"] = np.full(len(study.column_lonlat), least.fill)
        amounts["min_fill"][outside] = 0
    return amounts


def _of_columns(study: PlacedStudy, name: str, by_kind: dict[str, float | str], decimal: str | None) -> Floats:
    values = {
        kind: site_amounts(sites, kind, name, by_kind.get(kind, 0.0), decimal)
        for kind, sites in zip(SITE_KINDS, study.all_sites, strict=True)
        if name != "attraction" or sites.layer is not None
    }
    if "candidates" not in values and study.n_candidates:
        usual = float(np.median(np.concatenate(list(values.values()))))
        warn(
            f"New sites get the median {by_kind['candidates']} of the others, {usual:g}. To set it, give --candidates."
        )
        values = {"candidates": np.full(study.n_candidates, usual)} | values
    return np.concatenate(list(values.values()))


def loaded(settings: AnySettings, reader: Reader) -> AnySettings:
    """The same settings, with data in place of each file and each download. They can be pickled."""
    if isinstance(settings, Settings):
        settings = cast(AnySettings, with_tables_read(settings))
    inputs, reading = settings.inputs, settings.inputs.reading
    with step(*settings.source.loading):
        area = settings.source.reaching(find_area(settings.area, reading), inputs, reader)
        source = settings.source.loaded(area, reading, reader)
        zones: dict[str, Any] = {
            name: reader.once((zone, reading, name), partial(zone_of, zone, flag(name)[2:], reading))
            for name in ("sites_in", "sites_not_in")
            if (zone := getattr(inputs.sites, name)) is not None
        }
        if inputs.districts.districts is not None:
            shapes = reader.once((inputs.districts, reading), partial(DistrictShapes.read, inputs.districts, reading))
            inputs = replace(inputs, districts=replace(inputs.districts, districts=shapes))
        inputs = source.with_points_read(area, replace(inputs, sites=replace(inputs.sites, **zones)), reader)
        beyond = settings.beyond
        if area is not None and settings.may_measure_access and not isinstance(settings.inputs.demand.demand, Layer):
            beyond = read_wider(source, inputs, settings.inputs.demand, reader)
    return replace(settings, area=AreaOptions(boundary=area), source=source, inputs=inputs, beyond=beyond)


class _Prepared(NamedTuple):
    """A study, and what its questions share."""

    placed: PlacedStudy  # the cache key is its id, which holding it keeps unique
    study: PlacedStudy
    layers: SourceLayers
    formulations: Memo
    source: Source

    @property
    def decided(self) -> dict[str, Any]:
        return {name: value for name, value in self.layers.decided().items() if value is not None}


def _in_last_year(prepared: _Prepared, settings: Settings) -> tuple[_Prepared, Question]:
    """With --years: the study with the last year's weights, and the question with those of each."""
    question, study = settings.question, prepared.study
    if (years := question.rule(Years)) is None or years.table is None:
        return prepared, question
    weights = yearly_weights(years.table, study.demand, settings.inputs.reading.decimal)
    if (weights[-1] != study.weight).any():
        study = study.reweighed(weights[-1])
        prepared = prepared._replace(study=study, layers=type(prepared.layers)(study), formulations=Memo(1))
    return prepared, question.with_rule(replace(years, weights=weights))


class KeptStudy:
    def __init__(self, settings: StudySettings, *, is_asked_once: bool = False) -> None:
        """Reads and places everything. If it `is_asked_once`, it frees what only other questions would need."""
        demand = settings.inputs.demand
        if demand.demand is None and demand.sample is None and not demand.population:
            log.info("%s", stand_in_for_people(settings.source.default_demand))
        self._given, self._is_asked_once = settings.inputs, is_asked_once
        self._placings, self._prepared = Memo(MOST_PLACINGS_KEPT), Memo(MOST_STUDIES_KEPT)
        self._everyone = Memo(MOST_PLACINGS_KEPT)
        with refreshing(settings.area.refresh):
            self.loaded = loaded(settings, Reader(settings.inputs.memory))
        with step(*settings.source.placing):
            self._placing(settings)

    def results(
        self, series: list[Settings], options: dict[str, Any], record: Record, swept: str | None = None
    ) -> list[Result]:
        """The settings differ only in the `swept` option, the largest first. An interruption ends the series.

        `record` gets the warnings of all plans, and each summary those that bear on its own.
        """
        first = series[0]
        names = SiteNames(first.output.site_name, first.output.lang)
        with recording(record):
            prepared, largest = _in_last_year(self._prepared_for(first), first)
            income = incomes_of(prepared.study.demand, first.output.income, first.inputs.reading.decimal)
            around = self._neighbourhood(first, prepared) if first.question.measures_access else None
            if self._is_asked_once:
                del self.loaded, self._placings, self._everyone
            amounts = amounts_for(first.question, prepared.study, first.inputs.reading.decimal)
            show_account(account_of(prepared.study))
            names.check(prepared.study)
            chooser = chooser_for(
                prepared.study,
                replace(largest, amounts=amounts),
                first.solving,
                warm_starts=not first.output.forest,
                formulations=prepared.formulations,
            )
        asked = Asked(options | prepared.decided, prepared.source, swept)
        shared_warnings, results = dict(record.warnings), list[Result]()
        for number, settings in enumerate(series):
            with recording(Record(dict(shared_warnings), record.seconds)) as own, in_turn(number, len(series)):
                try:
                    solved = chooser.choose(replace(settings.question, amounts=amounts))
                except Cancellation:
                    if not results:
                        raise
                    results[-1].summary["stopped"] = "interrupted"
                    break
                results.append(_result(solved, around, income, prepared, settings, asked, names, own))
            record.warnings |= own.warnings
            if swept is not None:
                log.info("%s = %.10g: gap %.3f%%", swept, settings.question.option(swept), 100 * solved.choice.gap)
            if solved.choice.was_interrupted or is_cancelled():
                break
        if swept is not None:
            with finishing():
                for result, common in zip(results, common_to_sweep(results), strict=True):
                    result.summary["common"] = common
        return results

    def access(self, settings: Settings, options: dict[str, Any], record: Record) -> Result:
        question, names = settings.question, SiteNames(settings.output.site_name, settings.output.lang)
        with recording(record):
            prepared = self._prepared_for(settings)
            names.check(prepared.study)
            income = incomes_of(prepared.study.demand, settings.output.income, settings.inputs.reading.decimal)
            around = self._neighbourhood(settings, prepared)
            if question.within is None and question.decay is None:
                options = options | {"within": around.usual_limit(question, prepared.source.unit)}
                question = replace(question, objective=replace(question.objective, within=options["within"]))
            choice = around.today(question)
            study = choice.trips.study
            show_account(account_of(study))
            layers = prepared.layers if study is prepared.study else type(prepared.layers)(study)
            access = AccessFigures(choice, around.access(choice), income)
            asked = Asked(options | prepared.decided, prepared.source, None)
            return assemble_access(access, layers, summarise(access, layers, UNSOLVED, record, asked), names)

    def _neighbourhood(self, settings: Settings, prepared: _Prepared) -> Neighbourhood:
        study, shapes = prepared.study, prepared.study.district_shapes
        needs = settings.question.needs._replace(heeds_only_nearest=False)
        with recording(), muted():
            placed = self._placing(settings)[1].study(needs, self._competitors_of(settings), shapes)
            if placed is not prepared.placed:  # it has more sites beyond the border
                study = (placed if shapes is None else with_districts(placed, shapes, has_quotas=False)).changed()
        place = partial(place_wider, prepared.source, self.loaded.beyond, study.demand)
        everyone = self._everyone.get((prepared.source.unit, study.demand.spacing), place)
        return Neighbourhood(study, everyone, settings.inputs.reading.decimal)

    def _placing(self, settings: StudySettings) -> tuple[Source, Places]:
        """A question's limits may choose another cost, and its seed draws another sample."""
        held = self.loaded
        seed = 0 if held.inputs.demand.sample is None else settings.inputs.seed

        def place() -> tuple[Source, Places]:
            source = held.source
            if settings.cost is not None and settings.cost != held.cost:
                source = source.counting(settings.cost, held.inputs.reading)
            return source, source.places(held.area.boundary, replace(held.inputs, seed=seed))

        return self._placings.get((settings.cost, seed), place)

    def _prepared_for(self, settings: Settings) -> _Prepared:
        needs = settings.question.needs
        with step(*self.loaded.source.placing):
            source, places = self._placing(settings)
            districts = self._districts_of(settings)
            placed = places.study(needs, self._competitors_of(settings), districts)

            def prepare() -> _Prepared:
                study = replace(placed, min_part=self._given.snapping.min_part)
                if districts is not None:
                    study = with_districts(study, districts, has_quotas=needs.has_quotas)
                return _Prepared(placed, study, places.layers(study), Memo(MOST_FORMULATIONS_KEPT), source)

            return self._prepared.get((id(placed), districts, needs.has_quotas and districts is not None), prepare)

    def _districts_of(self, settings: Settings) -> DistrictShapes | None:
        asked, given = settings.inputs.districts, self._given.districts
        if _are_same(asked, given, OWN_FILES["districts"]):
            return self.loaded.inputs.districts.districts
        return None if asked.districts is None else DistrictShapes.read(asked, settings.inputs.reading)

    def _competitors_of(self, settings: Settings) -> Layer | None:
        held, asked, names = self.loaded, settings.inputs.sites, OWN_FILES["competitors"]
        if asked.competitors is None:
            return None
        if _are_same(asked, self._given.sites, names):
            return held.inputs.sites.competitors
        sites = replace(held.inputs.sites, **{name: getattr(asked, name) for name in names})
        return held.source.with_points_read(
            held.area.boundary, replace(held.inputs, sites=sites), Reader()
        ).sites.competitors


def _are_same(options: Any, others: Any, names: list[str]) -> bool:
    """By identity, since a value may be a frame."""
    return all(getattr(options, name) is getattr(others, name) for name in names)


@finishing()
def _result(
    solved: Solved[PlacedStudy],
    around: Neighbourhood | None,
    income: Floats | None,
    prepared: _Prepared,
    settings: Settings,
    asked: Asked,
    names: SiteNames,
    record: Record,
) -> Result:
    stress = measured = None
    if settings.solving.stress and not solved.choice.was_interrupted:
        stress = stress_test(solved, settings.solving)
    margins, regrets = margins_of(solved, prepared.layers), regrets_of(solved, settings.solving)
    if around is not None:
        with dropped_on_cancel():
            measured = around.access(solved.choice)
    access = AccessFigures(solved.choice, measured, income)
    figures = solver_figures(solved, stress) | fleet_figures(solved)
    summary = summarise(access, prepared.layers, figures, record, asked, regrets)
    if is_cancelled():
        summary["stopped"] = "interrupted"
    return assemble(solved, access, prepared.layers, summary, margins, stress, names)
