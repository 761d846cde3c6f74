"""Numbers as they are spelled: separators, per cent signs, flags and marks for missing values."""

import re
from functools import lru_cache
from typing import NamedTuple

from hmjax.data.names import PUNCTUATION
from hmjax.data.sheet import Cell, Percentage, text_of

MISSING = re.compile(
    r"[-.:…*_? ]*|\(?(?:n\.? ?[ad]\.?|n/[ad]|nan|null|none|missing|not available)\)?"
    r"|#n/a|#nv|<na>|\\n|\([dxs]\)",
    re.IGNORECASE,
)
SPELLING = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?:US\$|[$€£¥])? ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?:[eE](?P<exponent>[-+]?[0-9]{1,3}))?"
    r"(?P<trailing_sign>-?) ?(?P<percent>%)? ?[$€£¥]?(?(open)\))"
    r"(?P<flag> ?(?:[*†‡¹²³⁰⁴-⁹]+|\([a-zA-Z]\)|\[\w\])| [pPeErR]|[pPrR])?"
)
DIGITS = {
    decimal: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}})(?:[{decimal}][0-9]*)?"
    )
    for decimal, group in (".,", ",.")
}
ORDINARY = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))(?:e[-+][0-9]{2})?")
LONGEST = 100


class Number(NamedTuple):
    """A cell's value under each decimal mark that its spelling allows."""

    values: dict[str, float]
    percent: bool = False
    flagged: bool = False
    bracketed: bool = False

    @property
    def ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1

    def under(self, decimal: str | None) -> float:
        """The value with this decimal mark if the spelling allows it, and else with the point."""
        return self.values.get(decimal or ".", next(iter(self.values.values())))

    @property
    def shown_mark(self) -> str | None:
        """The decimal mark, if only one fits."""
        return next(iter(self.values)) if len(self.values) == 1 else None


def cleaned_text(cell: Cell) -> str:
    """The text without the odd spaces and dashes, and the guards of spreadsheets: `="1"`, `'1`."""
    text = " ".join(text_of(cell).translate(PUNCTUATION).split())
    return re.sub(r"^=?\"(.*)\"$|^'", r"\1", text)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and MISSING.fullmatch(cleaned_text(cell)) is not None


def is_number(cell: Cell) -> bool:
    return parse_number(cell) is not None


def parse_number(cell: Cell) -> Number | None:
    if isinstance(cell, str):
        return _parse_text(cell)
    return Number(dict.fromkeys(DIGITS, float(cell)), percent=isinstance(cell, Percentage))


@lru_cache(maxsize=1 << 16)
def _parse_text(cell: str) -> Number | None:
    if ORDINARY.fullmatch(cell):  # most cells of a large file
        return Number({".": float(cell)})
    text = cleaned_text(cell)
    parts = SPELLING.fullmatch(text) if len(text) <= LONGEST else None
    if parts is None:
        return None
    signs = (parts["open"] or "") + parts["sign"] + parts["late_sign"] + parts["trailing_sign"]
    if len(signs) > 1:
        return None
    sign = "-" if signs in ("(", "-") else ""
    # Moving the exponent makes 6.16% the very same float as 0.0616.
    exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
    values = {}
    for decimal, pattern in DIGITS.items():
        grouping = pattern.fullmatch(parts["digits"])
        if grouping and not (parts["exponent"] and grouping[1]):
            digits = re.sub(f"[^0-9{decimal}]", "", parts["digits"]).replace(",", ".")
            values[decimal] = float(f"{sign}{digits}e{exponent}")
    if not values:
        return None
    return Number(values, bool(parts["percent"]), bool(parts["flag"]), bool(parts["open"]))
