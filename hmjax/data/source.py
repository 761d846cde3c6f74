"""What to read from a data file, as a job file states it."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, field_validator

Alignment = Literal["point", "mean", "mean-ending", "mean-centered", "interpolate", "nearest"]
WithinYear = Literal["mean", "sum", "first", "last"]
Name = str | StrictInt | StrictFloat
Ordinal = Annotated[StrictInt, Field(ge=1)]


class Source(BaseModel):
    """A series or table in a CSV, TSV or Excel file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: str | None = Field(default=None, description="Path of a CSV, TSV or Excel (.xlsx) file")
    sheet: str | StrictInt | None = Field(
        default=None, description="Excel sheet, by name or by position from 1"
    )
    column: Name | None = Field(
        default=None, description="Name of the column that holds the values"
    )
    row: Name | None = Field(default=None, description="Label of the row that holds the values")
    where: dict[str, Name] | None = Field(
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
