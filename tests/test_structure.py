"""What import-linter cannot hold. Its contracts are in pyproject.toml."""

import ast
from collections import Counter

from towns import ROOT

MODULES = sorted((ROOT / "geopmed").rglob("*.py"))


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.walk(ast.parse(path.read_bytes())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Plan"] == 1 and not [name for name, count in names.items() if count > 1]
