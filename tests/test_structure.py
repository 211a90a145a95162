"""What import-linter cannot hold. Its contracts are in pyproject.toml."""

import ast
from collections import Counter

import pytest
from towns import ROOT

pytestmark = pytest.mark.quick

MODULES = sorted((ROOT / "geopmed").rglob("*.py"))


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.walk(ast.parse(path.read_bytes())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Plan"] == 1 and not [name for name, count in names.items() if count > 1]


def test_each_folder_of_the_package_has_its_tests_and_some_are_quick():
    package, tests = ROOT / "geopmed", ROOT / "tests"
    folders = {
        path.parent.relative_to(package)
        for path in (*package.glob("*/__init__.py"), *package.glob("travel/*/source.py"))
    }
    quick = [path for path in tests.rglob("test_*.py") if "pytest.mark.quick" in path.read_text("utf-8")]
    assert len(folders) > 20 and folders - {path.parent.relative_to(tests) for path in quick} == set()
