"""A result as an HTML page, with its figures and LaTeX tables beside it."""

import base64
import contextlib
import gc
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from hmjax.report import digests
from hmjax.report.latex import latex
from hmjax.report.outline import Section, heading, outline
from hmjax.report.result import Result
from hmjax.report.views import view

ROWS, COLUMNS = 60, 30  # of a table in the appendix
LINE = 124  # characters across the page


class Picture(NamedTuple):
    name: str
    section: str
    title: str
    caption: str
    png: str  # in base 64
    inches: float


def write_report(result: Result, folder: Path) -> None:
    """Write report.html, figures/NAME.png and .pdf, and tables/NAME.tex."""
    with _without_collection():
        pictures = list(_pictures(result, folder / "figures"))
        (folder / "tables").mkdir(exist_ok=True)
        for name in result.tables:
            (folder / "tables" / f"{name}.tex").write_text(latex(result, name), "utf-8")
        appendix = [view(result, name, ROWS, COLUMNS, intervals=True) for name in result.tables]
        page = _render(
            result,
            outline(result, brief=False),
            pictures,
            appendix=[digests.parameters(result), *appendix],
            whole_page=True,
        )
    (folder / "report.html").write_text(page, "utf-8")


def notebook_view(result: Result) -> str:
    """The summary with its leading figure, as a fragment whose styles touch nothing else."""
    pictures = list(_pictures(result, None, most=1))
    return _render(result, outline(result, brief=True), pictures, whole_page=False)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Each full collection walks all of JAX's objects, and importing matplotlib sets off many."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _pictures(result: Result, folder: Path | None, most: int | None = None) -> Iterator[Picture]:
    if result.record["command"] == "check":  # it has no figure, and matplotlib is slow to import
        return
    from hmjax.report.figures import drawings

    for drawing in drawings(result)[:most]:
        figure = drawing.figure()
        png = figure.png()
        if folder:
            folder.mkdir(exist_ok=True)
            (folder / f"{drawing.name}.png").write_bytes(png)
            figure.savefig(folder / f"{drawing.name}.pdf", metadata={"CreationDate": None})
        about = (drawing.name, drawing.section, drawing.title, drawing.caption)
        yield Picture(*about, base64.b64encode(png).decode(), figure.get_figwidth())
        del figure
        gc.collect(0)  # a figure is a cycle of young objects, and holds its pixels


def _render(result: Result, sections: list[Section], pictures: list[Picture], **more: Any) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = (resources.files("hmjax.report") / "page.html").read_text("utf-8")
    shown = [(each, [p for p in pictures if p.section == each.title]) for each in sections]
    title, about = heading(result)
    return environment.from_string(template).render(
        title=title,
        about=about,
        sections=[(section, own) for section, own in shown if own or not section.empty],
        line=LINE,
        **more,
    )
