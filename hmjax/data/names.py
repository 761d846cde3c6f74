"""Matching of names, whatever their letter case, padding and footnote marks."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from hmjax.data.sheet import PLAIN_NUMBER, Cell, text_of
from hmjax.errors import InputError, unknown

DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060"))
FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~") + 1)}
PUNCTUATION = DASHES | INVISIBLE | FULL_WIDTH | {0x2018: "'", 0x2019: "'"}
MARKS = re.compile(r"(?:\s*(?:[*†‡§¹²³⁰⁴-⁹]|\d/,?|\\\d{1,2}\\|\[[a-z]\]))+$")
NUMBERED_MARK = re.compile(r"(?:(?<=[a-z)])(\d{1,2})| ?[(\[](\d{1,2})[)\]])(?=\s|$)")


@lru_cache(maxsize=1 << 16)
def key(cell: Cell) -> str:
    """The same for `Life Expectancy ` and `life_expectancy`, and for `20` and `20.0`."""
    text = text_of(cell)
    if PLAIN_NUMBER.fullmatch(text):  # most cells of a table
        return text.partition(".")[0] if text.rstrip("0").endswith(".") else text
    text = unicodedata.normalize("NFKC", text).translate(PUNCTUATION).casefold()
    text = re.sub(r"^(?:[#'\"]|=\")\s*|\"$", "", text)
    text = re.sub(r"^(-?\d+)(?:\.0+|,00?)$", r"\1", text)
    text = re.sub(r"[\s_]+|(?<=[^\W\d])[-.](?=[^\W\d])", " ", text)
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def unmarked(cell: Cell, footnotes: frozenset[str] = frozenset()) -> str:
    """The text without footnote marks. A bare number is one only if that footnote exists."""
    text = text_of(cell)
    if PLAIN_NUMBER.fullmatch(text):
        return text
    text = MARKS.sub("", text[:1000])
    if not footnotes:
        return text
    return NUMBERED_MARK.sub(lambda m: "" if (m[1] or m[2]) in footnotes else m[0], text)


def is_named(cell: Cell, name: Cell, footnotes: frozenset[str] = frozenset()) -> bool:
    return key(name) in _keys(cell, footnotes)


@lru_cache(maxsize=1 << 16)
def _keys(cell: Cell, footnotes: frozenset[str]) -> tuple[str, str]:
    return key(cell), key(unmarked(cell, footnotes))


def not_found(kind: str, name: Cell, known: Iterable[str], place: str) -> InputError:
    """The error for a name that the file lacks, perhaps because its code page is another."""
    error = unknown(kind, name, (" ".join(each.split())[:200] for each in known), place)
    if text_of(name).isascii():
        return error
    return InputError(f"{error} If the file's names look garbled, set `encoding`.")


def quoted(cell: Cell) -> str:
    """A cell on one short line, for a message."""
    text = " ".join(text_of(cell).split())
    return repr(text if len(text) <= 100 else text[:97] + "...")
