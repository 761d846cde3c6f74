"""The manual's links and references. `make examples` runs its examples."""

import re

import typer

from docs.tools import examples, reference
from hmjax.cli import app
from hmjax.jobs import sources, spec
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)\s]+)", page.read_text("utf-8")):
            file, _, anchor = target.partition("#")
            path = page.parent / file if file else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, target)


def test_the_references_name_every_command_and_key():
    written = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert not [name for name in typer.main.get_command(app).commands if f"`{name}" not in written]
    sections = [*spec.Section.__subclasses__(), *sources.FileSource.__subclasses__()]
    keys, generated = {key for each in sections for key in each.model_fields}, reference.job_file()
    assert not [key for key in keys if f"| `{key}` |" not in generated]


def test_an_output_that_an_example_does_not_print_is_a_fault(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint('loss', 2 / 3)\n```\n\n```text output\nloss 0.7\n```\n")
    assert "prints" in examples.run_page(page, update=False)[0]
    examples.run_page(page, update=True)
    assert "loss 0.666" in page.read_text()
    assert examples.run_page(page, update=False) == []
