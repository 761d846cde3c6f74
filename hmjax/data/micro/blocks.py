"""A large CSV file as blocks of lines that pandas may be trusted with.

pandas parses fast, but passes over a stray or lost delimiter. So it gets a block as it stands only
if every line has the header's shape. Other blocks, and the file's end, are checked row by row.
"""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from hmjax.data import delimited, limits
from hmjax.data.files import tidied
from hmjax.data.layout import HEADER_ROWS, Table
from hmjax.data.micro import records

BLOCK = 1 << 24  # bytes
END = 1 << 17  # bytes, within which the notes at a file's end lie
QUOTED = re.compile(rb'"[^"\n]*"')
QUOTES_UNDONE = 100  # to find where a cell of several lines begins


def split(parts: Iterator[bytes], name: str) -> Iterator[tuple[bytes, bool]]:
    """Whole rows in UTF-8, and whether they are the last."""
    rest = b""
    for part in parts:
        rest += part
        if len(rest) > 2 * END and (cut := _row_start(rest, len(rest) - END)):
            yield tidied(rest[:cut], name), False
            rest = rest[cut:]
        if len(rest) > 2 * BLOCK:
            tidied(rest + b"\n", name)  # which says so if it is no text at all
            limits.enforce(name, len(rest), BLOCK, "bytes in a row")
    yield tidied(rest, name), True


def _row_start(text: bytes, before: int) -> int:
    """The start of a line that does not lie within quotation marks."""
    cut = line_start = text.rfind(b"\n", 0, before) + 1
    quotes = text.count(b'"', 0, cut) if b'"' in text else 0
    for _ in range(QUOTES_UNDONE):
        if quotes % 2 == 0:
            return cut or line_start
        earlier = text.rfind(b"\n", 0, text.rfind(b'"', 0, cut)) + 1
        cut, quotes = earlier, quotes - text.count(b'"', earlier, cut)
    return line_start  # the odd one stands for inches, say


def checked(
    table: Table, blocks: Iterator[tuple[bytes, bool]], notices: list[str]
) -> Iterator[tuple[np.ndarray, bytes]]:
    """Blocks that have a row of the header's width for each person, with the lines of these."""
    name, delimiter = str(table.sheet), str(table.sheet.delimiter)
    width, line = len(table.header.cells), table.body[0].line if table.body else 1
    for content, is_last in blocks:
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        count = len(ends)
        limits.enforce(name, line + count - HEADER_ROWS, limits.SURVEY_ROWS, "rows")
        if count and not is_last and _is_regular(table, content, ends):
            yield np.arange(line, line + count), content
        elif rows := records.people(
            table,
            delimited.parse_rows(content.decode(), name, delimiter, line),
            notices,
            at_end=is_last,
        ):
            written = io.StringIO()
            csv.writer(written, delimiter=delimiter).writerows(
                row.cells[:width] + [""] * (width - len(row.cells)) for row in rows
            )
            yield np.array([row.line for row in rows]), written.getvalue().encode()
        line += count


def _is_regular(table: Table, content: bytes, ends: np.ndarray) -> bool:
    """Whether each line has the header's delimiters, and is neither blank nor the header again."""
    cells, delimiter = table.header.cells, str(table.sheet.delimiter).encode()
    longest_name = max(map(str, cells), key=len).replace('"', '""').encode()
    if np.diff(ends, prepend=-1).min() <= len(cells) or longest_name in content:
        return False
    if b'"' in content:
        marks = content.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n')))
        unquoted = QUOTED.sub(b"", marks.replace(b'""', b""))
        return unquoted == (delimiter * (len(cells) - 1) + b"\n") * len(ends)
    is_delimiter = (np.frombuffer(content, np.uint8) == ord(delimiter)).view(np.uint8)
    # Counts in one byte are much quicker. They wrap round, which the total would show.
    counts = np.add.reduceat(is_delimiter, np.r_[0, ends[:-1] + 1], dtype=np.uint8)
    total = np.count_nonzero(is_delimiter)
    return bool(np.all(counts == (len(cells) - 1) % 256) and total == (len(cells) - 1) * len(ends))
