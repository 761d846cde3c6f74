"""Figures as the bytes of their files."""

import contextlib
import gc
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hmjax.report.figures.layout import Drawing
    from hmjax.runs.stored import Run


class Picture(NamedTuple):
    name: str
    section: str
    title: str
    caption: str
    inches: float
    png: bytes
    pdf: bytes


def draw(result: "Run", which: slice = slice(None), *, pdf: bool = True) -> list[Picture]:
    if result.record["command"] == "check":  # it has no figure, and matplotlib is slow to import
        return []
    with _without_collection():
        from hmjax.report.figures import drawings

        return [picture(drawing, pdf=pdf) for drawing in drawings(result)[which]]


def picture(drawing: "Drawing", *, pdf: bool = True) -> Picture:
    gc.collect(0)  # the figure before is a cycle of young objects, and holds its pixels
    figure = drawing.figure()
    about = (drawing.name, drawing.section, drawing.title, drawing.caption)
    return Picture(*about, figure.get_figwidth(), figure.png(), figure.pdf() if pdf else b"")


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
