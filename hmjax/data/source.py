"""What to read from a data file, as a job file states it."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, field_validator

from hmjax.data.conditions import Condition, Name, wording
from hmjax.data.frames import Frame

Alignment = Literal["point", "mean", "mean-ending", "mean-centered", "interpolate", "nearest"]
WithinYear = Literal["mean", "sum", "first", "last"]
Ordinal = Annotated[StrictInt, Field(ge=1)]


class Source(BaseModel):
    """A series or table in a file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: str | Frame | None = Field(
        default=None, description="Path of a CSV, TSV, Excel, Stata or Parquet file, or a DataFrame"
    )
    sheet: str | StrictInt | None = Field(
        default=None, description="Excel sheet, by name or by position from 1"
    )
    column: Name | None = Field(
        default=None, description="Name of the column that holds the values"
    )
    row: Name | None = Field(default=None, description="Label of the row that holds the values")
    where: dict[str, Condition] | None = Field(
        default=None, description="Keep the rows that have these values in these columns"
    )
    section: str | None = Field(default=None, description="Keep the rows under this heading")
    occurrence: Ordinal | None = Field(
        default=None, description="Which of several rows or columns of the same name, from 1"
    )
    header: Ordinal | None = Field(
        default=None,
        description="Line of the column names, where it is not found or there are several",
    )
    index: str | tuple[str, ...] | None = Field(
        default=None,
        description="Column that holds the years, ages or labels; a list for several axes",
    )
    years: tuple[int, int] | None = Field(
        default=None, description="First and last year of the file to use"
    )
    factor: StrictFloat | None = Field(
        default=None, allow_inf_nan=False, description="Multiplies each value: 0.01 for per cent"
    )
    align: Alignment | None = Field(
        default=None, description="How years become model periods; by default the period's own year"
    )
    within_year: WithinYear | None = Field(
        default=None, description="How quarters or months become a year; by default their mean"
    )
    combine: Literal["sum", "mean"] | None = Field(
        default=None, description="Gathers finer labels, such as single ages, into the model's"
    )
    missing: tuple[Name, ...] | None = Field(
        default=None, description="Further marks of a missing value, such as -999"
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Decimal mark, where the file does not show it"
    )
    delimiter: Literal[",", ";", "\t", "|"] | None = Field(
        default=None, description="What separates the cells of a text file; by default detected"
    )
    encoding: str | None = Field(
        default=None, description="Encoding of a text file that is neither Unicode nor Windows-1252"
    )

    def selection(self, series: str) -> str:
        """The series with the filters and the factor, for the account of what was read."""
        parts = [series] + [f"under {self.section!r}"] * (self.section is not None)
        parts += [f"{name} = {wording(each)}" for name, each in (self.where or {}).items()]
        if self.factor not in (None, 1):
            parts.append(f"times {self.factor:g}")
        return ", ".join(parts)

    def shortened(self, text: str) -> str:
        """Without the file's folder, on which results should not depend."""
        return text.replace(str(self.file), Path(str(self.file)).name)

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years is not None and years[0] > years[1]:
            raise ValueError("write the first year before the last")
        return years

    @field_validator("factor")
    @classmethod
    def _not_zero(cls, factor: float | None) -> float | None:
        if factor == 0:
            raise ValueError("a factor of 0 would erase the data")
        return factor


Level = Annotated[StrictFloat, Field(gt=0, lt=1)]


class Statistic(Source):
    """With `statistic`, the file has a row a person, and `column` is summarised by group."""

    statistic: Literal["mean", "share", "median", "quantile"] | None = None
    level: Level | Annotated[list[Level], Field(min_length=1)] | None = None
    when: Condition | None = None
    by: str | list[str] | None = None
    groups: dict[str, Literal["ranges"] | dict[str, Condition]] | None = None
    survey_weight: str | None = None
    cluster: str | None = None


STATISTIC_KEYS = Statistic.model_fields.keys() - Source.model_fields.keys()
