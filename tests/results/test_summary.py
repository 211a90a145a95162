"""Every summary has the fields and the types that `Summary` declares, whichever release wrote it."""

import shutil
from types import NoneType, UnionType
from typing import Any, Literal, NotRequired, get_args, get_origin, get_type_hints, is_typeddict

import pytest
from studies import QUESTIONS, by_bus, in_a_table, on_streets, on_terrain
from towns import ROOT, grid, lines, points

import geopmed
from geopmed.model.summary import Summary


def faults(value, kind, where="summary"):
    origin, inner = get_origin(kind), get_args(kind)
    if origin is NotRequired:
        yield from faults(value, inner[0], where)
    elif isinstance(kind, UnionType) or NoneType in inner:
        yield from () if value is None else faults(value, inner[0], where)
    elif is_typeddict(kind):
        fields = get_type_hints(kind, include_extras=True)
        yield from (f"{where} lacks {name}" for name in kind.__required_keys__ - value.keys())
        yield from (f"{where}.{name} is not declared" for name in value.keys() - fields.keys() if kind is Summary)
        for name in value.keys() & fields.keys():
            yield from faults(value[name], fields[name], f"{where}.{name}")
    elif origin is list and isinstance(value, list):
        yield from (fault for each in value for fault in faults(each, inner[0], where))
    elif origin is Literal:
        yield from () if value in inner else [f"{where} is {value!r}"]
    elif kind is not Any and not isinstance(value, int | float if kind is float else origin or kind):
        yield f"{where} is {value!r}"


@pytest.mark.parametrize(
    ("options", "source"),
    [(on_streets, "streets"), (by_bus, "transit"), (on_terrain, "terrain"), (in_a_table, "table")],
)
def test_a_new_summary(options, source, tmp_path):
    study = geopmed.Study(**options(tmp_path))
    for question in QUESTIONS:
        summary = study.site(**question).summary
        assert [*faults(summary, Summary)] == []
        assert (summary["source"], summary["counts"], summary["swept"]) == (source, "people", None)


@pytest.mark.parametrize(
    "archive", sorted((ROOT / "tests" / "release").glob("files-*.zip")), ids=lambda path: path.name
)
def test_a_released_summary(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    results = [geopmed.read_plan(path).summary for path in tmp_path.rglob("summary.json")]
    summaries = [plan for result in results for plan in result.get("plans", [result])]
    assert {fault for summary in summaries for fault in faults(summary, Summary)} == set()
    assert {summary["swept"] for summary in summaries} >= {None, "p"}


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({}, "intersections"),
        ({"sample": 5}, "points"),
        ({"demand": points((0, 0), (100, 0))}, "points"),
        ({"demand": points((0, 0), (100, 0), people=[0.5, 1.5])}, "people"),
        ({"demand": points((0, 0), (100, 0), people=[4, 5]), "weight": 1}, "points"),
    ],
)
def test_it_says_what_its_weights_count(options, counts):
    assert geopmed.site(network=lines(*grid(3)), p=1, **options).summary["counts"] == counts
