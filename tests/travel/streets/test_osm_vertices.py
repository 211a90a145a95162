"""A large file's vertices, which go through a temporary file, are those that reading one by one gives."""

import tempfile

import numpy as np
import pytest
from towns import SAMPLE

from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.readers import osm

ODD = b"""<osm version="0.6">
<node id="1" lon="0" lat="-0.0000001"/><node id="-2" lon="-179.5" lat="89"/>
<node id="90071992547409" lon="12" lat="0.25"/>
<way id="1"><tag k="highway" v="primary"/></way>
<way id="2"><nd ref="1"/><nd ref="-2"/><nd ref="404"/><nd ref="90071992547409"/>
<tag k="highway" v="primary"/><tag k="name" v="a Nn1x2y3,&#10;w9 N"/></way>
<way id="3"><nd ref="1"/><nd ref="-2"/><tag k="highway" v="primary"/><tag k="access" v="no"/></way>
<way id="-4"><nd ref="-2"/><nd ref="1"/><tag k="highway" v="primary"/><tag k="oneway" v="yes"/><tag k="" v=""/>
<tag k="name" v="S&#227;o T=5%20% &#x6771;&#x1F68C;"/></way>
</osm>"""


@pytest.mark.parametrize("kind", ["osm", "pbf"])
@pytest.mark.parametrize("has_room", [True, False])
def test_spooled_vertices_are_the_same(kind, has_room, monkeypatch, tmp_path):
    content = ODD if kind == "osm" else SAMPLE["network"].read_bytes()
    plain = osm.ways_from_osm(content, kind, "it", Mode("drive"))
    monkeypatch.setattr(osm, "LEAST_BYTES_TO_SPOOL", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_room else tmp_path / "absent"))
    if has_room:
        monkeypatch.delattr(osm.Vertices, "way")
    spooled = osm.ways_from_osm(content, kind, "it", Mode("drive"))
    for name in "node", "xy", "way", "name", "passage":
        np.testing.assert_array_equal(getattr(spooled, name), getattr(plain, name))
    assert len(plain.node) >= 4 and not list(tmp_path.iterdir())
