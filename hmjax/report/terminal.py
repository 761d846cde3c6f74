"""A result as text."""

import io
import shutil
from dataclasses import replace

from rich.box import Box
from rich.console import Console, JustifyMethod
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from hmjax.report import facts
from hmjax.report.outline import Section, heading, outline
from hmjax.report.text import printable
from hmjax.report.views import WIDEST_TEXT, Column, View
from hmjax.runs.stored import Run

NARROWEST, WIDEST = 60, 100
INDENT = 2
# A rule under the header, in ASCII so that any encoding can take it.
RULED = Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def summary(result: Run, *, styled: bool = False) -> str:
    """Plain text, or with bold headings and coloured warnings for a terminal."""
    width = min(max(shutil.get_terminal_size((WIDEST, 0)).columns, NARROWEST), WIDEST)
    text = io.StringIO()
    console = Console(
        file=text,
        width=width,
        height=25,
        color_system="standard" if styled else None,
        force_terminal=styled,
        force_jupyter=False,
        legacy_windows=False,
        markup=False,
        emoji=False,
        highlight=False,
    )
    title, about = heading(result)
    console.print(title, style="bold")
    console.print(about)
    for section in outline(result, brief=True):
        if not section.empty:
            _print_section(console, section)
    console.print(f"\nTime: {printable(facts.timing(result.record))}")
    if result.folder:
        console.print(f"Folder: {printable(result.folder)}", soft_wrap=True)
        console.print(f"Report: {printable(result.folder / 'report.html')}", soft_wrap=True)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _print_section(console: Console, section: Section) -> None:
    def indented(content: Table | Text) -> None:
        console.print(Padding(content, (0, 0, 0, INDENT), expand=False))

    console.print(f"\n{section.title}", style="bold yellow" if section.alert else "bold")
    if section.facts:
        indented(_pairs(list(section.facts.items()), gap=2))
    if section.points:
        indented(_pairs([("-", point) for point in section.points], gap=1))
    for position, table in enumerate(section.tables):
        if position or section.facts:
            console.print()
        if table.title != section.title:
            indented(Text(table.title, style="italic"))
        for block, columns in enumerate(_inline(table).folded(console.width - INDENT)):
            if block:
                console.print()
            indented(_table(columns))
        if table.note:
            indented(Text(table.note, style="dim"))


def _pairs(pairs: list[tuple[str, str]], gap: int) -> Table:
    grid = Table.grid(padding=(0, gap, 0, 0))
    grid.add_column(overflow="fold", width=min(max(len(name) for name, _ in pairs), WIDEST_TEXT))
    grid.add_column(overflow="fold")
    for name, text in pairs:
        grid.add_row(Text(name), Text(text))
    return grid


def _inline(table: View) -> View:
    """Each standard error beside its number."""

    def joined(column: Column) -> Column:
        if not column.errors:
            return column
        width = max(map(len, column.errors))
        cells = [f"{a} {b:>{width}}" for a, b in zip(column.cells, column.errors, strict=True)]
        return replace(column, cells=cells, errors=None)

    return replace(table, columns=[joined(column) for column in table.columns])


def _table(columns: list[Column]) -> Table:
    table = Table(box=RULED, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1), header_style="")
    for column in columns:
        justify: JustifyMethod = "right" if column.numeric else "left"
        table.add_column(Text(column.name), justify=justify, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table
