"""Imports point one way and form no circle, those inside functions included."""

import ast
import graphlib

import pytest

from tests.conftest import ROOT

ORDER = [
    "version", "startup", "errors", "files", "numerics", "moments", "model", "households",
    "models", "smm", "data", "runs", "jobs", "commands", "report", "api", "__init__", "cli",
    "__main__",
]  # fmt: skip
NEVER = {"smm": {"models", "households"}, "report": {"models", "smm", "jobs", "commands"}}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in (ROOT / "hmjax").rglob("*.py")}


def imports(path):
    found = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which this test cannot follow"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found & FILES.keys()


GRAPH = {name: imports(path) for name, path in FILES.items()}


def layer(module):
    return [*module.split("."), "__init__"][1]


@pytest.mark.parametrize("name", sorted({layer(module) for module in FILES}))
def test_a_folder_imports_only_from_those_before_it(name):
    allowed = set(ORDER[: ORDER.index(name) + 1]) - NEVER.get(name, set())
    edges = [(own, other) for own in GRAPH if layer(own) == name for other in GRAPH[own]]
    assert [edge for edge in edges if layer(edge[1]) not in allowed] == []


def test_each_folder_of_the_estimator_imports_only_from_those_before_it():
    def rank(module):
        folders = ["objective", "derivatives", "search", "inference"]
        module = module.replace(
            "smm.covariance", "smm.objective"
        )  # a released name of one of its files
        return sum(i + 1 for i, name in enumerate(folders) if f"smm.{name}" in module)

    edges = [(own, other) for own in GRAPH if layer(own) == "smm" for other in GRAPH[own]]
    assert [edge for edge in edges if rank(edge[1]) > rank(edge[0])] == []


def test_no_files_import_each_other_in_a_circle():
    assert "hmjax.report.terminal" in GRAPH["hmjax.report.result"]  # an import inside a function
    graphlib.TopologicalSorter(GRAPH).prepare()
