import re

import pytest
import signatures
from towns import ROOT

import geopmed
from geopmed.options.keywords import OF_MATRIX, OPTIONS

pytestmark = pytest.mark.quick


def test_the_stub_is_that_of_the_functions():
    assert signatures.STUB.read_text("utf-8") == signatures.stub()


@pytest.mark.parametrize(
    ("name", "options"), [("site", OPTIONS), ("sweep", OPTIONS), ("matrix", [*OF_MATRIX, "paired"])]
)
def test_an_editor_offers_the_options(name, options):
    jedi = pytest.importorskip("jedi")
    script = jedi.Script(
        f"import geopmed\ngeopmed.{name}(", project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    assert {each.name[:-1] for each in script.complete() if each.name.endswith("=")} == {*options, "progress", "cancel"}


def test_the_citation_has_this_version_and_credits_the_paper():
    text = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"(?m)^version: (.*)", text)[1] == geopmed.__version__ and "family-names: Veloso" in text
