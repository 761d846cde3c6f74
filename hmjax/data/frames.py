"""Tables that pandas holds: DataFrames, and the columns read from binary files."""

import contextlib
import datetime
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import core_schema

from hmjax.data import limits
from hmjax.data.names import is_named
from hmjax.data.sheet import Cell, Labelled, Percentage, Row, Sheet

SAS_ZERO = 16.0**-65  # what pandas.read_sas makes of a transport file's zeros


class Frame:
    """A DataFrame or Series in a file's place. Its index counts among its columns."""

    def __init__(self, table: pd.DataFrame | pd.Series) -> None:
        if isinstance(table, pd.Series):
            table = table.to_frame("value" if table.name is None else table.name)
        self.table = with_index(table)
        digest = hashlib.sha256(repr(list(self.table.columns)).encode())
        for _, column in self.table.items():
            with contextlib.suppress(TypeError):  # cells such as lists, which cannot be read
                digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes())
        self.sha256 = digest.hexdigest()

    def variable(self, position: int) -> "Variable":
        values = self.table.iloc[:, position]
        if values.dtype == float and (zero := values == SAS_ZERO).any():
            values = values.mask(zero, 0.0)
        return Variable(values)

    def __repr__(self) -> str:
        return "DataFrame"

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        as_name = core_schema.plain_serializer_function_ser_schema(str, when_used="json")
        return core_schema.is_instance_schema(cls, serialization=as_name)


def with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers of rows are left out: they would be taken for ages or years."""
    index = table.index
    counts_rows = index.name is None and index.equals(pd.RangeIndex(len(index)))
    repeated = any(name is not None and name in table.columns for name in index.names)
    return table.reset_index(drop=counts_rows or repeated, allow_duplicates=True)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column as it is stored, with the labels of its codes."""

    values: pd.Series
    labels: Mapping[Cell, str] = field(default_factory=dict)
    shortened: Callable[[float], float] = float  # what SAS does to a number that it stores

    @cached_property
    def is_single(self) -> bool:
        return getattr(self.values.dtype, "numpy_dtype", self.values.dtype) == np.float32

    def stored(self, number: float) -> float:
        """The cell that this number would be. In single precision, 99999999 is 100000000."""
        if not self.is_single:
            return self.shortened(number)
        with np.errstate(over="ignore"):
            return float(as_cell(np.float32(number)))

    @cached_property
    def cell_labels(self) -> dict[Cell, str]:
        return {
            code if isinstance(code, str) else self.stored(code): label
            for code, label in self.labels.items()
        }

    def read_as(self, choice: str | None) -> "Variable":
        """With only its codes, or only its labels."""
        if choice is None or not self.labels:
            return self
        if choice == "codes":
            return replace(self, labels={})
        codes, distinct = pd.factorize(self.values, use_na_sentinel=False)
        cells = [self.cell_labels.get(cell, cell) for cell in map(as_cell, np.asarray(distinct))]
        return Variable(pd.Series(np.array(cells, object)[codes], name=self.values.name))


def choice_for(name: Cell, read_as: Mapping[str, str] | None) -> str | None:
    return next((each for key, each in (read_as or {}).items() if is_named(name, key)), None)


def as_sheet(variables: Sequence[Variable], name: str) -> Sheet:
    """The names are row 0, so that a row's number is its place among the data, from 1."""
    limits.enforce(name, sum(len(each.values) for each in variables), limits.CELLS, "cells")
    columns = []
    for each in variables:
        labelled = {code: Labelled.of(code, label) for code, label in each.cell_labels.items()}
        cells = map(as_cell, each.values.to_numpy())
        columns.append([as_cell(each.values.name), *(labelled.get(cell, cell) for cell in cells)])
    rows = (Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True)))
    roundings = {place: each.stored for place, each in enumerate(variables)}
    return Sheet(name, [row for row in rows if row.filled], roundings=roundings)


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
