"""A result as an HTML page, with its figures and LaTeX tables beside it."""

import base64
import functools
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from hmjax.report import digests
from hmjax.report.latex import latex
from hmjax.report.outline import Section, heading, outline
from hmjax.report.pictures import Picture, draw
from hmjax.report.views import view
from hmjax.report.worker import pictures_of
from hmjax.runs.stored import Run

ROWS, COLUMNS = 60, 30  # of a table in the appendix
LINE = 124  # characters across the page


def write_report(result: Run, folder: Path) -> None:
    """Write report.html, figures/NAME.png and .pdf, and tables/NAME.tex."""
    (folder / "tables").mkdir(exist_ok=True)
    for name in result.tables:
        (folder / "tables" / f"{name}.tex").write_text(latex(result, name), "utf-8")
    sections = outline(result, brief=False)
    appendix = [view(result, name, ROWS, COLUMNS, intervals=True) for name in result.tables]
    appendix.insert(0, digests.parameters(result))
    template = _template()

    pictures = pictures_of(result)
    for picture in pictures:
        (folder / "figures").mkdir(exist_ok=True)
        (folder / "figures" / f"{picture.name}.png").write_bytes(picture.png)
        (folder / "figures" / f"{picture.name}.pdf").write_bytes(picture.pdf)
    page = template.render(_content(result, sections, pictures), appendix=appendix, whole_page=True)
    (folder / "report.html").write_text(page, "utf-8")


def notebook_view(result: Run) -> str:
    """The summary with its leading figure, as a fragment whose styles touch nothing else."""
    content = _content(result, outline(result, brief=True), draw(result, slice(1), pdf=False))
    return _template().render(content, whole_page=False)


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))


def _content(result: Run, sections: list[Section], pictures: list[Picture]) -> dict[str, Any]:
    shown = [(each, [p for p in pictures if p.section == each.title]) for each in sections]
    title, about = heading(result)
    filled = [(section, own) for section, own in shown if own or not section.empty]
    return {"title": title, "about": about, "sections": filled, "line": LINE}
