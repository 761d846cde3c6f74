"""Stata, SPSS, SAS and Parquet files: their size first, and then the columns that are wanted."""

import contextlib
import functools
import math
import mmap
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hmjax.data.archives import DataFile
from hmjax.data.frames import Variable, with_index
from hmjax.errors import InputError

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# By display format: the day from which dates count, the unit, and how many units a step has.
SAS_DAYS = r"(DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN"
SAS_DAYS += r"|(WORD|WEEK)DAT[EX]|(IS|[BE])8601DA)"
Calendars = dict[str, tuple[str, str, float]]
SAS_DATES: Calendars = {
    rf"{SAS_DAYS}[\d.]*$": ("1960", "D", 1),
    r"(DATETIME|DATEAMPM|DTDATE|(IS|[BE])8601D[TN])[\d.]*$": ("1960", "s", 1),
}
DATES: dict[str, Calendars] = {
    "Stata": {
        r"%-?t?d": ("1960", "D", 1),
        r"%-?t[cC]": ("1960", "ms", 1),
        r"%-?tw": ("1960", "D", 365.25 / 52),
        r"%-?tm": ("1960", "M", 1),
        r"%-?tq": ("1960", "M", 3),
        r"%-?th": ("1960", "M", 6),
    },
    "SPSS": {r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*$": ("1582-10-14", "s", 1)},
    "SAS": SAS_DATES,
    "SAS transport": SAS_DATES,
}
CARD = 80  # bytes, of which a transport file has a whole number
MEMBER_CARD = b"HEADER RECORD*******MEMB"


class BinaryTable:
    """Declared and tagged missing values are read as NaN, and dates as text such as 1960-01-31."""

    def __init__(self, file: DataFile, encoding: str | None, most_rows: int) -> None:
        self._file, self._encoding, self._most_rows = file, encoding, most_rows
        with self._as_input_errors():
            if file.kind == "Parquet":
                from pyarrow import parquet

                footer = parquet.read_metadata(file.path)
                self.names, self.rows = footer.schema.to_arrow_schema().names, footer.num_rows
                return
            header = self._read(metadataonly=True)[1]
        self.names, self.rows = header.column_names, header.number_rows or 0
        if file.kind == "SAS transport":
            self.rows = _transport_rows(file, sum(header.variable_storage_width.values()))

    def read(self, names: Sequence[str] | None = None) -> list[Variable]:
        """These columns, or all. Where the header gives no size, reading stops past the limit."""
        with self._as_input_errors():
            if self._file.kind == "Parquet":
                table = with_index(pd.read_parquet(self._file.path, columns=names))
                return [Variable(table[name]) for name in names or table]
            table, header = self._read(usecols=names, row_limit=self._most_rows + 1)
            return [self._variable(table.pop(name), header) for name in names or list(table)]

    def _read(self, **options: Any) -> tuple[pd.DataFrame, Any]:
        import pyreadstat

        read = getattr(pyreadstat, READERS[self._file.kind])
        read = functools.partial(
            read, str(self._file.path), disable_datetime_conversion=True, **options
        )
        try:
            return read(encoding=self._encoding)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if self._encoding:
                raise
            return read(encoding="latin1")  # a wrong code page garbles a label, but no number

    def _variable(self, values: pd.Series, header: Any) -> Variable:
        name, kind = values.name, self._file.kind
        stored_as = header.readstat_variable_types[name]
        labels = header.variable_value_labels.get(name, {})
        if stored_as == "string":
            return Variable(values, labels)
        if values.dtype == object:  # whole numbers, of which some are missing
            values = values.astype(float)
        for pattern, calendar in DATES[kind].items():
            if re.match(pattern, header.original_variable_types[name] or ""):
                return Variable(_as_dates(values, *calendar))
        labels = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
        if stored_as == "float":
            return Variable(values.astype(np.float32), labels)
        width = header.variable_storage_width[name]
        if kind.startswith("SAS") and width < 8:
            return Variable(values, labels, _cut_to(width, hexadecimal=kind == "SAS transport"))
        return Variable(values, labels)

    @contextlib.contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        name, kind = self._file.name, self._file.kind
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except ImportError as error:
            package = (error.name or "pyarrow").partition(".")[0]
            raise InputError(
                f"{name} is a {kind} file, which needs {package}: pip install {package}."
            ) from None
        except MemoryError:
            raise
        except Exception as error:  # ReadStat, NumPy and pyarrow each raise their own
            remedy = "Check `encoding`, or save it again" if self._encoding else "Save it again"
            raise InputError(
                f"{name} is damaged or is not a {kind} file ({error}). {remedy}."
            ) from None


def _transport_rows(file: DataFile, row_bytes: int) -> int:
    """At most. The format states no size, so an early end or a second table would pass as rows."""
    with (
        file.path.open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if content.find(MEMBER_CARD, content.find(MEMBER_CARD) + 1) >= 0:
            raise InputError(f"{file.name} holds several tables. Save the one you need alone.")
        first_row = content.find(b"HEADER RECORD*******OBS") + CARD
        rows, rest = divmod(len(content) - first_row, max(row_bytes, 1))
        if len(content) % CARD or content[len(content) - rest :].strip(b" \0"):
            raise InputError(f"{file.name} was cut short or damaged. Download it again.")
        return rows


def _as_dates(values: pd.Series, origin: str, unit: str, step: float) -> pd.Series:
    codes, distinct = pd.factorize(values)
    steps = np.floor(np.asarray(distinct, float) * step).astype(f"timedelta64[{unit}]")
    days = (np.datetime64(origin) + steps).astype("datetime64[D]")
    texts = np.array([*days.astype(str).tolist(), ""], object)
    return pd.Series(texts[codes], name=values.name, dtype=object)


def _cut_to(width: int, *, hexadecimal: bool) -> Callable[[float], float]:
    """SAS shortens a number by dropping its last bytes, so that 99999999 may become 99999936."""

    def stored(value: float) -> float:
        exponent, bits = math.frexp(value)[1], 8 * width - 11
        if hexadecimal:
            exponent, bits = 4 * math.ceil(exponent / 4), 8 * width - 8
        return math.ldexp(math.trunc(math.ldexp(value, bits - exponent)), exponent - bits)

    return stored
