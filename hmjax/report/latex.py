"""Tables as LaTeX, for the booktabs and longtable packages."""

import re
import unicodedata
from typing import NamedTuple

from hmjax.errors import unknown
from hmjax.report import across, digests
from hmjax.report.views import WIDEST_TEXT, Column, View, view
from hmjax.runs.stored import Run

MAX_CELLS = 20_000
MAX_ROWS = 1_000
MAX_COLUMNS = 200
ROWS_ON_A_PAGE = 36
ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After the \\ that ends a row, LaTeX reads a bare [ or * as an argument.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "\N{MINUS SIGN}": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
SPECIAL = re.compile(r"""[&%$#_{}\[\]*\\~^<>|`"]|-(?=-)|[^ -~]""")
# What pdfLaTeX sets in its default encoding, beside Latin letters with these accents.
KNOWN = "ßæÆøØłŁœŒ£€¥§°±²³µ·\xa0\xd7\u2013\u2014\u2018\u2019“”…"
ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
GREEK_CAPITALS = "ΓΔΘΛΞΠΣΦΨΩ"


class _Type(NamedTuple):
    """How a table is set. Widths are in characters."""

    size: str
    line: int  # across an article's text
    text: int  # longer text wraps
    heading: int  # and so does a longer heading over numbers

    def width(self, column: Column) -> int:
        """A power of ten takes more room than its e-notation."""
        if not column.numeric:
            return min(column.width, self.text)
        cells = [*column.cells, *(column.errors or ())]
        sizes = [len(cell) + 4 * ("e" in cell) for cell in cells]
        return max([min(len(column.name), self.heading), *sizes])


USUAL = _Type(r"\small", 78, WIDEST_TEXT, WIDEST_TEXT)
COMPACT = _Type(r"\scriptsize", 110, 24, 11)  # so that specifications stand side by side
EMS = 0.375  # of a character


def escape(text: str) -> str:
    return SPECIAL.sub(lambda match: _character(match[0]), unicodedata.normalize("NFC", text))


def _character(character: str) -> str:
    if character in ESCAPES:
        return ESCAPES[character]
    code, parts = ord(character), unicodedata.normalize("NFD", character)
    if character in KNOWN or (code < 0x180 and parts[-1] in ACCENTS):
        return character
    if character in GREEK_CAPITALS or (0x3B1 <= code <= 0x3C9 and code != 0x3BF):
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    # LuaLaTeX and XeLaTeX take any character; pdfLaTeX would stop at this one.
    return rf"\ifdefined\Umathcode {character}\else(U+{code:04X})\fi{{}}"


def latex(result: Run, name: str) -> str:
    """One of `result.tables`, ready for \\input. Wide tables are folded into blocks of columns."""
    if name not in result.tables:
        raise unknown("table", name, list(result.tables))
    table = _for_a_paper(result, name)
    style = COMPACT if name == "robustness" else USUAL
    blocks = [_Block(columns, style) for columns in table.folded(style.line, style.width)]
    caption = rf"\caption{{{escape(table.title)}}}\label{{tab:{re.sub('[^A-Za-z0-9]', '-', name)}}}"
    fits = sum(len(block.rows) + 3 for block in blocks) <= ROWS_ON_A_PAGE + 3
    lines = (_floating if fits else _long)(table, blocks, caption)
    return "\n".join(lines) + "\n"


def _for_a_paper(result: Run, name: str) -> View:
    if name == "estimates":
        return digests.estimates(result, meanings=False)
    if name == "robustness":
        return across.side_by_side(result, MAX_ROWS)
    if name == "shapley":
        return digests.shapley(result)
    width = min(result.tables[name].shape[1], MAX_COLUMNS)
    rows = MAX_ROWS if name == "scalars" else min(MAX_ROWS, MAX_CELLS // width)
    return view(result, name, rows, MAX_COLUMNS)


def _heading(column: Column, style: _Type) -> str:
    name, most = escape(column.name), style.heading if column.numeric else style.text
    if len(column.name) <= most:
        return name
    side = r"\raggedleft" if column.numeric else r"\raggedright"
    return rf"\parbox[b]{{{EMS * most:g}em}}{{{side} {name}}}"


class _Block:
    def __init__(self, columns: list[Column], style: _Type) -> None:
        self.type = style.size + r"\setlength{\tabcolsep}{4pt}"
        self.layout = "@{}" + "".join(_alignment(each, style) for each in columns) + "@{}"
        self.head = [r"\toprule", _row([_heading(each, style) for each in columns]), r"\midrule"]
        self.rows = []
        for row in range(len(columns[0].cells)):
            self.rows.append(_row([_cell(each, each.cells[row]) for each in columns]))
            errors = [_cell(each, each.errors[row]) if each.errors else "" for each in columns]
            if any(errors):
                self.rows[-1] += "*"  # no page break between a number and its error
                self.rows.append(_row(errors))


def _alignment(column: Column, style: _Type) -> str:
    if column.numeric:
        return "r"
    return f"p{{{EMS * style.text:g}em}}" if column.width >= style.text else "l"


def _cell(column: Column, text: str) -> str:
    if not column.numeric or not text:
        return escape(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty")
    text = text.replace("±", r"\pm")
    return f"${text}$" if "-" in text or "\\" in text else text


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _note(table: View) -> list[str]:
    if not table.note:
        return []
    note = re.sub(r"(?<= )'(?=\w)", "`", escape(table.note))  # opening quotes
    return [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {note}}}"]


def _floating(table: View, blocks: list[_Block], caption: str) -> list[str]:
    lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]"]
    lines += [rf"\centering{blocks[0].type}", caption]
    for block in blocks:
        lines += [r"\par\smallskip", rf"\begin{{tabular}}{{{block.layout}}}", *block.head]
        lines += [*block.rows, r"\bottomrule", r"\end{tabular}"]
    return [*lines, *_note(table), r"\end{table}"]


def _long(table: View, blocks: list[_Block], caption: str) -> list[str]:
    lines = [r"% Needs \usepackage{booktabs,longtable}", rf"\begingroup{blocks[0].type}"]
    continued = rf"\caption[]{{{escape(table.title)} (continued)}}"
    for block in blocks:
        first = block is blocks[0]
        lines += [] if first else [r"\addtocounter{table}{-1}"]
        lines.append(rf"\begin{{longtable}}{{{block.layout}}}")
        lines += [_row([caption if first else continued]), *block.head, r"\endfirsthead"]
        lines += [_row([continued]), *block.head, r"\endhead", r"\bottomrule", r"\endfoot"]
        lines += [*block.rows, r"\end{longtable}"]
    return [*lines, *_note(table), r"\par\endgroup"]
