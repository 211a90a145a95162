"""The cutter, against what pyosmium reads from the same file."""

import io
import zlib
from pathlib import Path

import numpy as np
import osmium
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from towns import SAMPLE

from geopmed.errors import InputError
from geopmed.readers.osm_files import _element, current_map
from geopmed.readers.pbf.blocks import NODE, WAY, BlobFile, blob_of
from geopmed.readers.pbf.cutter import Cutter
from geopmed.readers.pbf.protobuf import field, packed_steps

FORMS = "pbf", "pbf,pbf_dense_nodes=false", "pbf,pbf_compression=none", "pbf,pbf_compression=lz4,add_metadata=false"
TAGS = {}, {}, {"name": "São José"}, {"highway": "path", "note": ""}, {"route": "bus"}, {"route": "ferry"}


def elements(content, kind="pbf"):
    read = [_element(each, dict(each.tags)) for each in osmium.FileProcessor(osmium.io.FileBuffer(content, kind))]
    by_id = {(each["type"], each["id"]): each for each in read}
    assert len(by_id) == len(read)
    return by_id


def members(element):
    listed = [(member["type"], member["ref"]) for member in element.get("members", ())]
    return {*listed, *(("node", ref) for ref in element.get("nodes", ()))}


def expected(everything, polygon):
    def having(kind, parts):
        return {key for key, each in everything.items() if key[0] == kind and members(each) & parts}

    nodes = {key: (each["lon"], each["lat"]) for key, each in everything.items() if key[0] == "node"}
    kept = {key for key, place in nodes.items() if shapely.intersects_xy(polygon, *place)}
    kept |= having("way", kept)
    for key in (relations := having("relation", kept)):
        if everything[key]["tags"].get("route", "ferry") == "ferry":
            kept |= {each for each in members(everything[key]) if each[0] != "relation"} & everything.keys()
    kept |= {node for key in kept for node in members(everything[key])} & everything.keys()
    return {key: everything[key] for key in kept | relations}


def drawn(random, path, form):
    """Nodes on whole degrees, with ids of any size and sign. Some members are absent, as at an extract's edge."""
    ids = (random.choice(200, 60, replace=False) - random.choice([-1, 100])) * int(random.choice([1, 7**13]))
    ids = ids[ids != 0].tolist()

    def some_ids(least, most):
        return random.choice(ids, random.integers(least, most)).tolist()

    def tags():
        return TAGS[random.integers(len(TAGS))]

    made = osmium.osm.mutable
    listed = [made.Node(id=each, location=random.integers(-3, 4, 2).tolist(), tags=tags()) for each in ids[:50]]
    listed += [made.Way(id=each, nodes=some_ids(0, 4), tags=tags()) for each in ids[10:40]]
    for each in ids[:12]:
        parts = [("nwwr"[random.integers(4)], ref, ["", "via", "outer"][ref % 3]) for ref in some_ids(0, 4)]
        listed.append(made.Relation(id=each, members=parts, tags=tags()))
    with osmium.SimpleWriter(osmium.io.File(str(path), form), overwrite=True) as writer:
        for index in random.permutation(len(listed)) if random.random() < 0.3 else range(len(listed)):
            writer.add(listed[index])
    return path.read_bytes()


def cutter(*contents):
    return Cutter([("some.pbf", io.BytesIO(content)) for content in contents])


@given(st.integers(0, 10**6), st.sampled_from(FORMS))
def test_a_cut_holds_the_area_s_nodes_and_the_whole_of_what_touches_them(tmp_path, seed, form):
    content = drawn(random := np.random.default_rng(seed), tmp_path / "drawn.pbf", form)
    polygon = shapely.union_all([shapely.box(*at - 0.4, *at + 1.4) for at in random.integers(-4, 4, (2, 2))])
    assert elements(cutter(content).area(polygon)) == expected(elements(content), polygon)


@given(st.integers(0, 10**6), st.sampled_from(FORMS))
def test_elements_are_picked_by_id_and_the_first_file_s_wins(tmp_path, seed, form):
    random = np.random.default_rng(seed)
    first, second = (drawn(random, tmp_path / "drawn.pbf", form) for _ in range(2))
    everything = elements(second) | elements(first)
    for kind, name in (NODE, "node"), (WAY, "way"):
        wanted = {key: each for key, each in everything.items() if key[0] == name and random.random() < 0.5}
        assert elements(cutter(first, second).elements(kind, [10**15, *(key[1] for key in wanted)])) == wanted


def rewritten(path, form, listed):
    with osmium.SimpleWriter(osmium.io.File(str(path), form), overwrite=True) as writer:
        for element in listed:
            writer.add(element)
    return path.read_bytes()


def in_version(element, version, **changes):
    made, kind = osmium.osm.mutable, element["type"]
    about = {"id": element["id"], "version": version, "visible": True, "tags": element["tags"]}
    if kind == "node":
        return made.Node(**about | {"location": (element["lon"], element["lat"])} | changes)
    if kind == "way":
        return made.Way(**about | {"nodes": element["nodes"]} | changes)
    members = [(each["type"][0], each["ref"], each["role"]) for each in element["members"]]
    return made.Relation(**about | {"members": members} | changes)


@given(st.integers(0, 10**6), st.sampled_from(["osh.pbf", "osh.pbf,pbf_dense_nodes=false", "pbf", "osh", "osm"]))
def test_of_several_versions_only_the_last_is_read(tmp_path, seed, form):
    random, listed = np.random.default_rng(seed), []
    right = elements(drawn(random, tmp_path / "drawn.pbf", "pbf"))
    for key, element in list(right.items()):
        versions = [in_version(element, 2), in_version(element, 1, tags={"highway": "old"})][: random.integers(1, 3)]
        if "osh" in form and random.random() < 0.2:
            versions.append(in_version(right.pop(key), 10, visible=False))
        listed += versions[:: random.choice([1, -1])]
    content, kind = rewritten(tmp_path / "versions", form, listed), "pbf" if "pbf" in form else "osm"
    assert elements(current_map(content, kind, "versions"), kind) == right
    if kind == "pbf":
        assert elements(cutter(content).area(shapely.box(-9, -9, 9, 9))).items() <= right.items()


@pytest.mark.parametrize("kind", ["pbf", "osm"])
def test_positions_on_the_ways_become_nodes(tmp_path, kind):
    whole, polygon = Path(SAMPLE["network"]).read_bytes(), shapely.box(24.94, 60.168, 24.945, 60.17)
    tagged = osmium.FileProcessor(osmium.io.FileBuffer(whole, "pbf")).with_locations()
    tagged = (each for each in tagged if len(each.tags) or not each.is_node())
    content = rewritten(tmp_path / "on_ways", f"{kind},locations_on_ways=true", tagged)
    assert len(elements(content, kind)) < 0.8 * len(elements(whole))
    assert current_map(whole, "pbf", "whole") is whole
    assert elements(current_map(content, kind, "on_ways"), kind) == elements(whole)
    if kind == "pbf":
        assert elements(cutter(content).area(polygon)) == elements(cutter(whole).area(polygon)) != {}


def test_a_file_of_changes_is_no_map():
    with pytest.raises(InputError, match="only changes"):
        current_map(b'<osmChange version="0.6"><create/></osmChange>', "osm", "edits.osc")


def test_a_real_file_s_cut_lies_between_the_area_s_and_a_slightly_larger_one_s():
    everything, disc = elements(content := SAMPLE["network"].read_bytes()), shapely.Point(24.944, 60.171).buffer(0.004)
    found = elements(cutter(content).area(disc))
    assert expected(everything, disc).items() <= found.items() <= expected(everything, disc.buffer(5e-5)).items()
    assert 100 < len(found) < len(everything)


def test_a_block_s_own_scale_and_offsets_are_kept():
    dense = b"".join(
        field(number, packed_steps(np.array(values)))
        for number, values in {1: [7, 9], 8: [0, 10**6], 9: [0, 5]}.items()
    )
    block = field(1, field(1, b"")) + field(2, field(2, dense)) + field(17, 1000) + field(19, -7 * 10**9)
    header = blob_of(b"OSMHeader", BlobFile(io.BytesIO(SAMPLE["network"].read_bytes())).header)
    content = header + blob_of(b"OSMData", block + field(20, -35 * 10**9))
    (node,) = elements(cutter(content).area(shapely.box(-35.5, -6.5, -34.5, -5.5))).values()
    assert (node["id"], node["lon"], node["lat"]) == (9, -34.999995, -6)


@given(st.integers(0, 10**6))
def test_damage_inside_a_block_is_an_input_error_or_unseen_and_never_a_crash(tmp_path, seed):
    content = bytearray(drawn(random := np.random.default_rng(seed), tmp_path / "drawn.pbf", FORMS[2]))
    for at in random.integers(len(content), size=3):
        content[at] = random.integers(256)
    try:
        assert b"OSMHeader" in cutter(content).area(shapely.box(-2, -2, 2, 2))
    except InputError as error:
        assert "some.pbf is damaged" in str(error)


@pytest.mark.parametrize("kept", [3, 40, -1000, -1])
def test_a_file_that_is_cut_short_is_refused_before_any_block_is_read(kept):
    with pytest.raises(InputError, match="cut short"):
        cutter(SAMPLE["network"].read_bytes()[:kept])


def test_a_block_that_unpacks_to_more_than_it_states_is_refused():
    blob = field(2, 100) + field(3, zlib.compress(bytes(10**7)))
    described = field(1, b"OSMData") + field(3, len(blob))
    with pytest.raises(InputError, match="not of the size"):
        cutter(SAMPLE["network"].read_bytes() + len(described).to_bytes(4) + described + blob).elements(NODE, [1])
