"""Imports point one way."""

import ast

import pytest

from tests.conftest import ROOT

BASE = {"cores", "errors", "files", "record"}
MAY_IMPORT = {
    "numerics": set(),
    "model": set(),
    "models": {"model", "numerics"},
    "smm": {"model"},
    "jobs": {"smm", "model", "models"},
    "report": set(),
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    imported = set()
    for path in (ROOT / "hmjax" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    layers = {name.split(".")[1] for name in imported if name.startswith("hmjax.")}
    assert imported
    assert layers <= MAY_IMPORT[layer] | BASE | {layer}
