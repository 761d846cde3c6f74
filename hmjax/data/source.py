"""What to read from a data file, as a job file states it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    StrictInt,
    field_serializer,
    field_validator,
    model_validator,
)

from hmjax.data.conditions import Condition, Name, Range, wording
from hmjax.data.frames import Frame
from hmjax.errors import InputError

Alignment = Literal["point", "mean", "mean-ending", "mean-centered", "interpolate", "nearest"]
WithinYear = Literal["mean", "sum", "first", "last"]
Ordinal = Annotated[StrictInt, Field(ge=1)]


def key(default: Any, meaning: str) -> Any:
    """A key of a job file. The manual's reference and `hmjax init` give its meaning."""
    return Field(default, description=meaning)


class Source(BaseModel):
    """A series or table in a file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: str | Frame | None = key(None, "Path of a data file, or a DataFrame")
    member: str | None = key(None, "Which file of a .zip archive")
    sheet: str | StrictInt | None = key(
        None, "The Excel sheet, by name or by position from 1, if several have the series"
    )
    column: Name | None = key(
        None, "The name of the series. Like `row`, it finds it whichever way the table runs"
    )
    row: Name | None = key(
        None, "The same. With both, `column` holds the values and `row` picks the rows"
    )
    where: dict[str, Condition] | None = key(
        None, "By column, what a row must have: a value, a list, or a range such as { below = 65 }"
    )
    section: str | None = key(
        None, "Keep the rows under this heading, or those indented under it if it has values"
    )
    occurrence: Ordinal | None = key(
        None, "Which of several rows or columns of the same name, from 1"
    )
    header: Ordinal | None = key(
        None, "Line of the column names, where it is not found or there are several"
    )
    index: str | tuple[str, ...] | None = key(
        None, "Column that holds the years, ages or labels; a list for several axes"
    )
    years: tuple[int, int] | None = key(None, "First and last year of the file to use")
    factor: StrictFloat | None = Field(
        default=None, allow_inf_nan=False, description="Multiplies each value: 0.01 for per cent"
    )
    align: Alignment | None = key(
        None, "How years become model periods; by default the period's own year"
    )
    within_year: WithinYear | None = key(
        None, "How quarters or months become a year; by default their mean"
    )
    combine: Literal["sum", "mean"] | None = key(
        None, "Gathers finer labels, such as single ages, into the model's"
    )
    missing: tuple[Name, ...] | dict[str, tuple[Name, ...]] | None = key(
        None, "Further marks of a missing value, such as -999"
    )
    read_as: dict[str, Literal["codes", "labels"]] | None = key(
        None, "By column: whether its codes or their labels are meant"
    )
    decimal: Literal[".", ","] | None = key(None, "Decimal mark, where the file does not show it")
    delimiter: Literal[",", ";", "\t", "|"] | None = key(
        None, "What separates the cells of a text file; by default detected"
    )
    encoding: str | None = key(
        None, "Encoding of a text file that is neither Unicode nor Windows-1252"
    )

    @property
    def marks(self) -> tuple[Name, ...]:
        """Of a missing value, in the one column that is read."""
        if isinstance(self.missing, dict):
            raise InputError("`missing` goes by column only for a `statistic`. Give a list.")
        return self.missing or ()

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
Names = str | Annotated[list[str], Field(min_length=1)]
Factor = Annotated[StrictFloat, Field(ge=0, allow_inf_nan=False)]
Kind = Literal[
    "mean", "share", "median", "quantile", "variance", "sd", "covariance", "correlation", "ratio",
    "regression", "transition", "gini", "top_share",
]  # fmt: skip


class Replicates(BaseModel):
    """Further columns of weights. Estimates under them spread as other surveys' would."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: Names = key(..., "A pattern such as rw*, or a list")
    method: Literal["brr", "jackknife", "bootstrap", "successive-differences"] | None = key(
        None, "How the publisher made them"
    )
    fay: Annotated[Factor, Field(lt=1)] | None = key(None, "Fay's coefficient, for brr")
    scale: Factor | list[Factor] | None = key(
        None, "The factor on the squared deviations, or one for each column"
    )

    @model_validator(mode="after")
    def _gives_one_factor(self) -> Self:
        if self.method is None and self.scale is None:
            raise ValueError(
                'give the `method`: "brr", "jackknife", "bootstrap" or "successive-differences"'
            )
        if self.fay is not None and (self.method != "brr" or self.scale is not None):
            raise ValueError('`fay` goes with method = "brr", and not with a `scale`')
        return self


class Panel(BaseModel):
    """The columns of a file that has a row for each person and wave."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    person: Names = key(..., "The column that tells people apart")
    wave: str = key(..., "The column of dates")


class Statistic(Source):
    """With `statistic`, the file has a row a person, and `column` is summarised by group."""

    statistic: Kind | Callable[..., Any] | None = key(
        None, "What to compute of `column`. From Python it may be a function"
    )
    against: Names | None = key(None, "The second column or columns")
    level: Level | Annotated[list[Level], Field(min_length=1)] | None = key(
        None, "Of a quantile or a top share. A list fills the series' first axis"
    )
    when: Condition | None = key(
        None, "The condition under which a row counts in a share; by default above 0"
    )
    by: str | list[str] | None = key(
        None, "The column of each axis's labels; by default the axis's name"
    )
    groups: dict[str, Literal["ranges"] | dict[str, Condition]] | None = key(
        None, "Which values make up each label"
    )
    panel: Panel | None = key(None, "For a file with a row a person and wave")
    survey_weight: str | None = key(None, "The column of sampling weights")
    cluster: str | None = key(
        None, "The column of sampling units; by default each row, or each person of a panel"
    )
    strata: str | None = key(None, "The column of strata, within which clusters are numbered")
    replicates: Replicates | None = key(None, "Replicate weights")
    imputation: str | None = key(
        None, "The column that numbers the imputed copies, or whose last digit does"
    )

    @property
    def kind(self) -> str | None:
        """The statistic's name."""
        if callable(self.statistic):
            return getattr(self.statistic, "__name__", type(self.statistic).__name__)
        return self.statistic

    @property
    def condition(self) -> Condition:
        """That under which a row counts towards a share."""
        return Range(above=0.0) if self.when is None else self.when

    @field_serializer("statistic")
    def _by_name(self, _: Any) -> str | None:
        return self.kind


def listed(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


STATISTIC_KEYS = Statistic.model_fields.keys() - Source.model_fields.keys()
