"""Numbers and labels as text."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

DIGITS = 4
MOST_DIGITS = 12
# Control characters would drive a terminal, and are not allowed in HTML or LaTeX.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: Any) -> str:
    """One line of printable text."""
    return CONTROLS.sub(" ", str(text))


def number(value: float | None, digits: int = DIGITS) -> str:
    """To `digits` significant digits; blank if there is no finite number."""
    if value is None or not math.isfinite(value):
        return ""
    if value == 0:
        return "0"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def digits_to_resolve(value: float, error: float) -> int:
    """Enough digits to show two of the standard error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return DIGITS
    needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    # An error at the level of rounding belongs to a number that is certain.
    return max(needed, DIGITS) if needed <= MOST_DIGITS else DIGITS


def label(value: Any) -> str:
    """A name, a count or a point on an axis, which is never rounded."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    return f"{value:.{MOST_DIGITS}g}" if isinstance(value, float) else printable(value)


def words(name: str) -> str:
    return name.replace("_", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)
