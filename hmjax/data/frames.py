"""Tables that pandas holds or reads: DataFrames, and Stata and Parquet files."""

import contextlib
import datetime
import hashlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import core_schema

from hmjax.data import limits
from hmjax.data.sheet import Cell, Percentage, Row, Sheet
from hmjax.errors import InputError


class Frame:
    """A DataFrame or Series in a file's place. Its index counts among its columns."""

    def __init__(self, table: pd.DataFrame | pd.Series) -> None:
        if isinstance(table, pd.Series):
            table = table.to_frame("value" if table.name is None else table.name)
        self.table = _with_index(table)
        digest = hashlib.sha256(repr(list(self.table.columns)).encode())
        for _, column in self.table.items():
            with contextlib.suppress(TypeError):  # cells such as lists, which cannot be read
                digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes())
        self.sha256 = digest.hexdigest()

    def __repr__(self) -> str:
        return "DataFrame"

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        as_name = core_schema.plain_serializer_function_ser_schema(str, when_used="json")
        return core_schema.is_instance_schema(cls, serialization=as_name)


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers of rows are left out: they would be taken for ages or years."""
    index = table.index
    counts_rows = index.name is None and index.equals(pd.RangeIndex(len(index)))
    repeated = any(name is not None and name in table.columns for name in index.names)
    return table.reset_index(drop=counts_rows or repeated, allow_duplicates=True)


@dataclass(frozen=True)
class BinaryTable:
    """The content of a Stata or Parquet file."""

    content: bytes
    name: str
    kind: str

    def column_names(self) -> list[str]:
        with self._as_input_errors():
            if self.kind == "Stata":
                with pd.read_stata(io.BytesIO(self.content), iterator=True) as reader:
                    return list(reader.variable_labels())
            from pyarrow import parquet

            return list(parquet.read_schema(io.BytesIO(self.content)).names)

    def read(self, columns: list[str] | None = None) -> pd.DataFrame:
        """With Stata's codes, not their labels."""
        with self._as_input_errors():
            stream = io.BytesIO(self.content)
            if self.kind == "Stata":
                return pd.read_stata(stream, columns=columns, convert_categoricals=False)
            return _with_index(pd.read_parquet(stream, columns=columns))

    def value_labels(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """Those of the table's columns for which Stata has labels, as labels."""
        if self.kind != "Stata":
            return {}
        stream = io.BytesIO(self.content)
        with self._as_input_errors(), pd.read_stata(stream, iterator=True) as reader:
            labels = reader.value_labels()
            # pandas would apply them itself, but refuses labels that repeat.
            chosen = dict(zip(reader.variable_labels(), reader._lbllist, strict=True))
        return {
            name: codes.map(labels[chosen[name]]).astype(object).where(lambda s: s.notna(), codes)
            for name, codes in table.items()
            if chosen[name] in labels
        }

    @contextlib.contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about the encoding of labels
                yield
        except ImportError:
            raise InputError(
                f"{self.name} is a Parquet file, which needs pyarrow: pip install pyarrow."
            ) from None
        except MemoryError:
            raise
        except Exception as error:  # struct, NumPy and pyarrow each raise their own
            raise InputError(
                f"{self.name} is damaged or is not a {self.kind} file ({error}). Save it again."
            ) from None


def as_sheet(table: pd.DataFrame, name: str) -> Sheet:
    """The names are row 0, so that a row's number is its place among the data, from 1."""
    limits.enforce(name, table.size, limits.CELLS, "cells")
    columns = [list(map(as_cell, column.to_numpy())) for _, column in table.items()]
    rows = [list(map(as_cell, table.columns)), *map(list, zip(*columns, strict=True))]
    return Sheet(name, [row for pair in enumerate(rows) if (row := Row(*pair)).filled])


def as_cell(value: Any) -> Cell:
    if isinstance(value, str | Percentage):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, np.float32):
        return float(str(value))  # 0.1, not 0.10000000149
    if isinstance(value, int | float | np.number | np.bool_):
        return float(value)
    if isinstance(value, datetime.date | np.datetime64):
        return f"{pd.Timestamp(value):%Y-%m-%d}"
    return str(value)
