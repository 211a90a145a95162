"""The cache of prepared streets gives what the file would, or is not used."""

import logging
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from towns import SAMPLE, grid, lines, osm, way

import geopmed
from geopmed.base import cache
from geopmed.routing import hierarchy
from geopmed.travel.streets.network import network as network_module
from geopmed.travel.streets.network import parts
from geopmed.travel.streets.readers import sources


@pytest.fixture(autouse=True)
def built(monkeypatch):
    """What was made anew, and not taken from the cache. Small towns are kept too."""
    monkeypatch.setattr(sources, "LEAST_STREETS", 0)
    monkeypatch.setattr(hierarchy, "LEAST_NODES_TO_KEEP", 0)
    made = []
    for module, name in (sources, "build_network"), (hierarchy, "contract"):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, work=work, name=name: (made.append(name), work(*given))[1])
    return made


@pytest.fixture
def town(tmp_path):
    paths = grid(4)
    lines(*paths, nome=[None, *"ABCDEFç"], vel_trecho=[30] * 8).to_file(path := tmp_path / "town.shp")
    return path


def entries():
    return sorted((cache.cache_folder() / "prepared").glob("*"))


def answer(**options):
    plan = geopmed.site(**{"p": 2, "gap": 0} | options)
    summary = {name: value for name, value in plan.summary.items() if name not in ("seconds", "stages")}
    return summary, plan


@pytest.mark.parametrize("source", ["lines", "osm", "download"])
def test_a_second_run_reads_nothing_and_says_and_gives_the_same(source, town, tmp_path, built, caplog, request):
    restricted = [
        ([("from", 1), ("via", (0, 100)), ("to", 6)], {"type": "restriction", "restriction": "no_right_turn"})
    ]
    gated = {"nodes": {(100, 100): {"barrier": "bollard"}}, "relations": restricted, "absent": [(300, 300)]}
    asked = {
        "lines": lambda: {"network": town},
        "osm": lambda: {"network": osm(tmp_path / "town.osm", *(way(*path) for path in grid(4)), **gated)},
        "download": lambda: request.getfixturevalue("server") and {"place": "Vila Teste", "population": False},
    }[source]()
    runs = []
    for _ in range(2):
        with caplog.at_level(logging.INFO, "geopmed"):
            caplog.clear()
            summary, plan = answer(**asked, cost="time")
        said = [each.message for each in caplog.records if not hasattr(each, "transient")]
        runs.append((summary, [message for message in said if "Compiling" not in message], plan.streets))
    assert built == ["build_network", "contract"]
    assert runs[0][:2] == runs[1][:2] and (source == "download" or runs[1][0]["warnings"])
    pd.testing.assert_frame_equal(runs[0][2], runs[1][2])


def test_other_questions_share_the_streets(town, built):
    by_length, by_time = answer(network=town)[0], answer(network=town, cost="time", p=3)[0]
    assert built.count("build_network") == 1
    assert ["vel_trecho" in " ".join(each["warnings"]) for each in (by_length, by_time)] == [False, True]


def test_a_moved_file_is_found_again_and_gives_its_own_places(tmp_path, built):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        path = shutil.copy(SAMPLE["network"], tmp_path / folder)
        network = sources.load_network(sources.StreetOptions(network=path), sources.Travel(), sources.Reading(), None)
    assert built == ["build_network"] and network.facts.osm_file[0].parent.name == "b"


def test_a_changed_companion_is_noticed_though_its_size_and_date_are_not(town):
    answer(network=town)
    table = town.with_suffix(".dbf")
    before, content = table.stat(), table.read_bytes()
    table.write_bytes(content.replace(b"F   ", b"Z   "))
    os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "Z" in set(answer(network=town)[1].streets["name"].dropna())


@pytest.mark.parametrize(
    "other",
    [
        {"mode": "walk"},
        {"as_drawn": True},
        {"ferries": False},
        {"speed_column": "vel_trecho"},
        {"encoding": "cp1252"},
        {"travel_rules": {"drive": {"default_speed": 7}}},
    ],
)
def test_whatever_changes_the_reading_reads_again(town, built, other):
    answer(network=town, p=1)
    answer(network=town, p=1, **other)
    assert built.count("build_network") == 2


def test_other_code_reads_again(town, built, monkeypatch):
    answer(network=town)
    monkeypatch.setattr(cache, "_code_digest", lambda: b"a later commit")
    answer(network=town)
    assert built == ["build_network", "contract"] * 2


def test_a_file_that_changes_while_it_is_read_is_not_kept(town, monkeypatch):
    build = sources.build_network
    monkeypatch.setattr(sources, "build_network", lambda *given: (lines(*grid(3)).to_file(town), build(*given))[1])
    answer(network=town)
    assert [path.suffix for path in entries()] == [".hierarchy"]


@pytest.mark.parametrize("damage", ["a flipped bit", "cut short", "empty", "another entry"])
def test_a_damaged_entry_is_made_again(town, built, damage):
    first = answer(network=town)[0]
    contents = [path.read_bytes() for path in entries()]
    for path, content, other in zip(entries(), contents, contents[::-1], strict=True):
        flipped = content[:300] + bytes([content[300] ^ 1]) + content[301:]
        path.write_bytes({"a flipped bit": flipped, "cut short": content[:-9], "empty": b""}.get(damage, other))
    assert answer(network=town)[0] == answer(network=town)[0] == first
    assert built == ["build_network", "contract"] * 2


def test_the_longest_unused_entries_make_room(monkeypatch):
    monkeypatch.setenv("GEOPMED_CACHE_SIZE", "35KB")
    a, b, c, d, huge = (cache.Entry(name) for name in ("a", "b", "c", "d", "huge"))
    for age, entry in enumerate([a, b, c]):
        entry.write({"values": bytes(10_000)})
        os.utime(entry._path, (age, age))
    assert a.read() is not None
    d.write({"values": bytes(10_000)})
    huge.write({"values": bytes(40_000)})
    assert sorted(path.suffix for path in entries()) == [".a", ".c", ".d"]


def test_a_size_of_zero_turns_it_off_and_a_bad_size_is_named(town, built, monkeypatch):
    monkeypatch.setenv("GEOPMED_CACHE_SIZE", "0")
    answer(network=town)
    assert entries() == []
    monkeypatch.setenv("GEOPMED_CACHE_SIZE", "plenty")
    with pytest.raises(geopmed.InputError, match="GEOPMED_CACHE_SIZE must be a size"):
        answer(network=town)


def test_a_cache_that_cannot_be_written_stops_nothing(town, monkeypatch):
    first = answer(network=town)[0]
    monkeypatch.setenv("GEOPMED_CACHE_DIR", str(town))
    assert answer(network=town)[0] == first


def test_making_room_spares_every_file_that_is_no_entry(monkeypatch):
    (folder := cache.cache_folder() / "prepared").mkdir(parents=True)
    theirs = [folder / name for name in ("census.gpkg", "roads.streets", f"{'0' * 40}.streets", f"{'0' * 40}.zip")]
    for path in theirs:
        path.write_bytes(bytes(50_000))
        os.utime(path, (1, 1))
    monkeypatch.setenv("GEOPMED_CACHE_SIZE", "20KB")
    for name in b"one", b"two":
        cache.Entry("streets", name).write({"values": np.zeros(1500)})
    assert all(path.exists() for path in theirs)
    assert [cache.Entry("streets", name).read() is None for name in (b"one", b"two")] == [True, False]


@pytest.mark.parametrize("name", ["top.py", "travel/streets/reading/osm.py", "travel/streets/rules.toml"])
def test_a_change_at_any_depth_of_the_code_changes_its_digest(tmp_path, name):
    def digest_with(folder, path, text):
        (tmp_path / folder / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / path).write_text(text)
        return cache._code_digest.__wrapped__(tmp_path / folder)

    first = digest_with("a", name, "speed = 1")
    assert first == digest_with("b", name, "speed = 1") == digest_with("b", "__pycache__/top.pyc", "compiled")
    assert first != digest_with("b", name, "speed = 2")


def test_the_parts_and_the_index_of_a_large_network_are_kept_and_follow_its_rules(monkeypatch):
    unaided = {mode: answer(**SAMPLE, mode=mode, p=1)[0] for mode in ("drive", "walk")}
    for module in network_module, parts:
        monkeypatch.setattr(module, "LEAST_STREETS_TO_KEEP", 0)
    assert {mode: answer(**SAMPLE, mode=mode, p=1)[0] for mode in unaided} == unaided
    assert {".parts", ".segments"} <= {entry.suffix for entry in entries()}
    monkeypatch.delattr(parts.Components, "_find")
    monkeypatch.delattr(network_module.Segments, "of")
    assert {mode: answer(**SAMPLE, mode=mode, p=1)[0] for mode in unaided} == unaided
