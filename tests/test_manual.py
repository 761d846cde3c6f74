"""The manual's examples run, and its references are complete. The tutorial is in test_main_job."""

import inspect
import re

import pytest
import typer

import hmjax
from hmjax.cli import app
from hmjax.data import Source
from hmjax.data.source import STATISTIC_KEYS
from hmjax.jobs import sources, spec
from hmjax.numerics import fixed_points, markov, roots
from tests.conftest import ROOT
from tests.manual import run_examples

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("page", ["api.md", "writing-a-model.md", "job-files.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(f"docs/{page}") > 0


def test_the_examples_that_need_no_file_run():
    assert run_examples("docs/data-files.md", ["python"]) > 0


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8")):
            file, _, anchor = target.partition("#")
            path = page.parent / file if file else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, target)


def signature(function):
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("<factory>", "{}")


@pytest.mark.parametrize(
    ("page", "module", "names"),
    [
        ("api.md", hmjax, hmjax.__all__),
        ("api.md", roots, ["newton", "implicit"]),
        ("api.md", fixed_points, ["fixed_point", "implicit_fixed_point"]),
        ("api.md", markov, ["tauchen", "rouwenhorst", "stationary", "lognormal", "gauss_hermite"]),
        ("writing-a-model.md", hmjax.moments, hmjax.moments.__all__),
        ("households.md", hmjax.households, hmjax.households.__all__),
    ],
)
def test_every_signature_is_the_codes(page, module, names):
    for name in names:
        member = getattr(module, name)
        if not inspect.isclass(member) or (module is hmjax and f"`{name}(" in text(page)):
            written = f"{name}{signature(member)}"
            shared = r"(, \*)?, weights=None, by=None, groups=None"  # which the page gives once
            assert re.sub(shared, "", written) in text(page)


def test_the_references_name_every_function_command_and_key():
    def missing(names, page):
        return [name for name in names if not re.search(rf"\b{name}\b", text(page))]

    assert all(getattr(hmjax, name) for name in hmjax.__all__)
    assert not missing(hmjax.__all__, "api.md")
    assert not missing(typer.main.get_command(app).commands, "commands.md")
    sections = [spec.Spec, *spec.Section.__subclasses__(), *sources.FileSource.__subclasses__()]
    keys = {key for section in sections for key in section.model_fields}
    assert not missing(keys - set(Source.model_fields), "job-files.md")
    assert not missing(STATISTIC_KEYS, "micro-data.md")
    assert not missing(Source.model_fields, "data-files.md")
