"""Values that look like codes for no answer, though the file does not declare them so."""

import json

import numpy as np
import pandas as pd

from hmjax.data.codes import is_no_answer
from hmjax.data.micro.column import Column
from hmjax.data.names import quoted
from hmjax.data.sheet import Cell, text_of
from hmjax.data.source import Source
from hmjax.errors import listing

# 7 to 9, 95 to 99, 995 to 999 and so on; 77, 88, 777 and so on; 99.9, 99.99, 999.9 and so on.
HIGH_CODES = sorted(
    {7.0, 8.0, 9.0}
    | {10.0**digits - less for digits in range(2, 13) for less in range(1, 6)}
    | {float(digit * digits) for digit in "78" for digits in range(2, 13)}
    | {float(f"{'9' * digits}.{end}") for digits in range(2, 11) for end in ("9", "99", "999")}
)
LOW_CODES = sorted({*(-float(each) for each in range(1, 21)), *(-each for each in HIGH_CODES)})
LONG = 99_990  # codes from here on are no one's answer by chance, if several have them
BY_CHANCE = 10_000  # one in so many whole numbers may have such an ending
EDGE = 20  # values whose spread says how sparse the rest are at their end
FAR = 3  # times that spread, or the step between those values
FEW_NEGATIVES = 6


def lookalike_notice(
    column: Column, rows: np.ndarray, source: Source, *, is_value: bool
) -> list[str]:
    """About the `rows` that count. `missing = []` says that there are no codes."""
    if source.missing == () or not rows.size:
        return []
    values, labels = column.plain_numbers[rows], column.variable.cell_labels
    is_word = np.isnan(values)
    cells = _odd_numbers(column, values[~is_word] if is_word.any() else values)
    cells |= {code: code for code in _odd_labels(column) if code not in cells.values()}
    counts: dict[Cell, int] = {
        code: count for code, cell in cells.items() if (count := int(np.sum(values == cell)))
    }
    if is_word.any():
        for place, count in zip(
            *np.unique(column.codes[rows[is_word]], return_counts=True), strict=True
        ):
            if is_no_answer(labels.get(word := column.cells[place], word)):
                counts[word] = int(count)
    if not counts:
        return []
    codes = sorted(counts, key=lambda each: (isinstance(each, str), each))

    def shown(code: Cell) -> str:
        label = f" ({quoted(labels[code])})" if code in labels else ""
        return (quoted(code) if isinstance(code, str) else text_of(code)) + label

    shares = listing(f"{shown(each)} in {100 * counts[each] / len(rows):.3g}%" for each in codes)
    return [
        f"{column.table.sheet}: {column.name!r} has {shares} of the rows used. Such values look "
        f"like codes for no answer, but count as answers. To leave them out, set "
        f"`missing = {_line(column, codes, source, is_value)}`; to keep them, `missing = []`."
    ]


def _line(column: Column, codes: list[Cell], source: Source, is_value: bool) -> str:
    """What `missing` would be with these codes, in TOML."""

    def array(marks: list[Cell]) -> str:
        written = (
            json.dumps(m, ensure_ascii=False) if isinstance(m, str) else text_of(m) for m in marks
        )
        return f"[{', '.join(written)}]"

    if isinstance(source.missing, dict):
        table = {name: list[Cell](marks) for name, marks in source.missing.items()}
    elif is_value:
        return array([*source.marks, *codes])
    else:
        table = {str(source.column): list[Cell](source.marks)} if source.marks else {}
    name = next((each for each in table if column.is_named(each)), column.name)
    table[name] = [*table.get(name, ()), *codes]
    return "{ " + ", ".join(f'"{name}" = {array(marks)}' for name, marks in table.items()) + " }"


def _odd_labels(column: Column) -> list[float]:
    """The codes labelled `refused` or the like, or in any language if other numbers have none."""
    labels = {c: text for c, text in column.variable.cell_labels.items() if not isinstance(c, str)}
    if not labels:
        return []
    in_part = not (np.isin(column.cells, list(labels)) | column.is_blank).all()

    def is_code(code: float, label: str) -> bool:
        return in_part and not label[:1].isdigit() and (code < 0 or code in HIGH_CODES[3:])

    return [code for code, label in labels.items() if is_no_answer(label) or is_code(code, label)]


def _as_stored(column: Column, codes: list[float]) -> dict[float, float]:
    """By the number that the file stores. Of several codes, that stands for the plain nines."""
    nines_last = sorted(codes, key=lambda each: set(text_of(abs(each))) == {"9"})
    return {column.variable.stored(each): each for each in nines_last}


def _odd_numbers(column: Column, values: np.ndarray) -> dict[float, float]:
    """From each code to the number that the file stores for it."""
    if not values.size:
        return {}
    high, low = _as_stored(column, HIGH_CODES), _as_stored(column, LOW_CODES)
    found = _beyond_the_rest(values, set(high))
    long = pd.Series(values[values >= LONG])
    counts = long[long.isin(list(high))].value_counts()
    found += counts.index[counts >= max(2, len(long) / BY_CHANCE)].tolist()
    if values.min() in low:
        found += [-each for each in _beyond_the_rest(-values, {-each for each in low})]
        # A few negative codes stand out by their sign: incomes beside -9 may well be 0 or 5.
        negative = np.unique(values[values < 0]).tolist()
        is_small = values.max() > -FAR * negative[0] or negative[-1] < -2
        if len(negative) <= FEW_NEGATIVES and is_small and set(negative) <= low.keys():
            found += negative if values.max() >= 0 else []
    return {(high | low)[cell]: cell for cell in found}


def _beyond_the_rest(values: np.ndarray, codes: set[float]) -> list[float]:
    """The highest values, if they are codes and a gap sets them apart."""
    passed: list[float] = []
    found: list[float] = []
    top = float(values.max())
    while top in codes and (values := values[values < top]).size > 1:
        passed.append(top)
        edge = np.partition(values, max(len(values) - EDGE, 0))[-EDGE:]
        top, below = float(edge.max()), values[values < edge.max()]
        step = top - below.max() if below.size else max(abs(top), 1)
        if passed[-1] - top >= FAR * max(np.ptp(edge), step):
            found = list(passed)
    return found
