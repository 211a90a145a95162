"""`compare`: plans for the same places, side by side."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from geopmed.api.plan import Plan, read_plan
from geopmed.base.declarations import check_declared
from geopmed.base.version import FORMAT_VERSION
from geopmed.errors import InputError
from geopmed.export.households import without_households
from geopmed.export.pages.comparison import comparison_page
from geopmed.export.text.words import words_of
from geopmed.options.keywords import Options
from geopmed.results.comparison import compared_trips, shared_sites
from geopmed.results.result import Result
from geopmed.results.same_places import on_same_points
from geopmed.storage.folder import replacing
from geopmed.storage.ownership import COMPARISON_FILES, check_replaceable
from geopmed.storage.spreadsheets import write_csv


class Comparison:
    """The result of `compare`. docs/output.md lists its columns."""

    def __init__(self, plans: dict[str, Result], lang: str, title: str | None) -> None:
        plans = {name: without_households(plan) for name, plan in on_same_points(plans).items()}
        self._plans, self._title, self._sites = plans, title, shared_sites(plans)
        self._trips = compared_trips(plans, self._sites)
        self._words = words_of(next(iter(plans.values())).summary, lang)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each plan: its figures, and who is better and worse off than in the first."""
        return self._trips.table

    @property
    def sites(self) -> pd.DataFrame:
        """A row for each place that has a site in any plan, with its id in each."""
        return self._sites

    @property
    def summary(self) -> dict[str, Any]:
        """What differs beside the sites, and both tables, as JSON would hold them."""
        tables = {"plans": self._trips.table, "sites": self._sites}
        records = {
            name: json.loads(table.to_json(orient="records", double_precision=15)) for name, table in tables.items()
        }
        differences = [each._asdict() for each in self._trips.differences]
        return {"format_version": FORMAT_VERSION, "differences": differences} | records

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write compare.html, compare.csv and compare_sites.csv."""
        check_replaceable(path := Path(folder).expanduser(), COMPARISON_FILES, ())
        with replacing(path) as staging:
            page = comparison_page(self._plans, self._trips, self._sites, self._words, self._title)
            (staging / "compare.html").write_text(page, "utf-8", "replace")
            write_csv(self._trips.table, staging / "compare.csv", self._words.lang)
            write_csv(self._sites, staging / "compare_sites.csv", self._words.lang)
        return path

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(self._plans)}>"

    def _repr_html_(self) -> str:
        return self._trips.table.to_html(index=False)


def compare(
    plans: Iterable[Any] | Mapping[Any, Any], *, lang: str | None = None, title: str | None = None
) -> Comparison:
    """Set two or more plans side by side, each against the first.

    Each is a `Plan` or the folder of a saved one; a mapping names them. The page is in `lang`, or in the first plan's
    language. Their costs or their weights may differ, which is then said first. Raises `InputError`, naming the
    difference, if they are for other places or in other units.
    """
    is_one = isinstance(plans, str | os.PathLike) or not isinstance(plans, Iterable)
    given = [plans] if is_one else list(plans.values() if isinstance(plans, Mapping) else plans)
    if len(given) < 2:
        raise InputError("A comparison needs two plans or more.")
    names = list(map(str, plans)) if isinstance(plans, Mapping) else [_name(each, k) for k, each in enumerate(given, 1)]
    names = [name if names.count(name) == 1 else f"{name} ({k})" for k, name in enumerate(names, 1)]
    results = {name: _plan(each)._result for name, each in zip(names, given, strict=True)}
    look = Options(lang=lang or results[names[0]].summary["options"]["lang"], title=title)
    check_declared(look)
    return Comparison(results, look.lang, title)


def _name(plan: Any, number: int) -> str:
    if isinstance(plan, str | os.PathLike):
        path = Path(plan).absolute()
        return (path.parent if path.is_file() else path).name
    return (isinstance(plan, Plan) and plan.summary["options"].get("title")) or str(number)


def _plan(given: Any) -> Plan:
    plan = read_plan(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(plan, Plan):
        raise InputError(f"{given} is a {type(plan).__name__}, and only single plans are compared. Run site for each.")
    return plan
