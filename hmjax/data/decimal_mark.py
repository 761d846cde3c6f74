"""Whether `1,234` and `1.234` are about one or about a thousand."""

from hmjax.data.entries import Entry
from hmjax.data.layout import HEADER_ROWS, Table
from hmjax.data.numbers import Number, parse_number
from hmjax.data.periods import parse_stamp
from hmjax.errors import InputError

Found = list[tuple[Entry, Number]]
OTHER = {".": ",", ",": "."}
OUTLIER = 100


def decimal_mark(table: Table, found: Found, notices: list[str]) -> str:
    """As the numbers show it, or else as the delimiter suggests. Doubt is a notice or an error."""
    shown = [number.shown_mark for _, number in found if number.shown_mark]
    doubtful = [(entry, number) for entry, number in found if number.ambiguous]
    if not doubtful or len(set(shown)) > 1:
        return max(OTHER, key=shown.count)
    written = {"." if "." in str(entry.cell) else "," for entry, _ in doubtful}
    if written == set(shown):
        return shown[0]
    mark, certain = _weigh(written, set(shown) | marks_in(table), table.sheet.delimiter)
    entry, number = next(
        (each for each in doubtful if mark and mark not in str(each[0].cell)), doubtful[0]
    )
    if mark is None or _makes_outlier(found, mark):
        raise InputError(
            f'{entry.cite(table.sheet)} is ambiguous. Set `decimal = "."` if it means '
            f'{number.values["."]:g}, or `decimal = ","` if it means {number.values[","]:g}.'
        )
    if not certain and not shown:
        notices.append(
            f"{entry.cite(table.sheet)} is read as {number.values[mark]:g}. If it means "
            f'{number.values[OTHER[mark]]:g}, set `decimal = "{OTHER[mark]}"`.'
        )
    return mark


def marks_in(table: Table) -> set[str]:
    """The decimal marks that the table shows. Years such as 1960.0 follow their own habit."""
    cells = (cell for row in table.body[:HEADER_ROWS] for cell in row.cells)
    marks = ((cell, number.shown_mark) for cell in cells if (number := parse_number(cell)))
    return {mark for cell, mark in marks if mark and not parse_stamp(cell)}


def _weigh(written: set[str], evidence: set[str], delimiter: str | None) -> tuple[str | None, bool]:
    """The mark, if one is likely, and whether it is beyond doubt."""
    if delimiter == "," and written == {"."}:
        return (None, False) if evidence == {","} else (".", True)
    if len(evidence) == 1:
        (mark,) = evidence
        return mark, written == evidence or (mark == "." and delimiter != ";")
    if not evidence and len(written) == 1 and delimiter != ";":
        return ("." if delimiter == "," or written == {"."} else None), False
    return None, False


def _makes_outlier(found: Found, mark: str) -> bool:
    """Whether reading thousands puts a value far above the rest, as with `5,23` beside `5.797`."""
    grouped: list[float] = []
    rest: list[float] = []
    for entry, number in found:
        is_grouped = number.ambiguous and mark not in str(entry.cell)
        (grouped if is_grouped else rest).append(abs(number.values.get(mark, 0.0)))
    return bool(grouped and any(rest)) and min(grouped) > OUTLIER * max(rest)
