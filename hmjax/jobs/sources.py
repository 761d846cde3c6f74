"""What a job file may say about where its numbers come from."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from hmjax.data import Source, Statistic
from hmjax.data.source import key
from hmjax.jobs.sections import MAX_DRAWS, Count, Number, Positive, Section

Weight = Annotated[Number, Field(ge=0)]


class FileSource(Section, Source):
    """Numbers from a file."""


class Profile(FileSource):
    """The value of a parameter that has axes."""

    values: dict[str, Number] | None = key(None, "Values by label, in place of a file")
    fill: Literal["linear", "hold"] | None = key(
        None, "How to complete a path. It keeps its end values beyond its ends"
    )


class Target(FileSource, Statistic):
    """Data to match. `scale`, `std_error` and `weight` are one number, or one for each label."""

    series: str | None = key(None, "The model's series; by default the target's name")
    value: Number | None = key(None, "One number, for a series without axes")
    values: dict[str, Number] | list[Number] | None = key(
        None, "Values by label, as { 2050 = 3.0 }"
    )
    sample: bool = key(False, "Whether the model computes the values from [sample]")
    only: list[str | int | float] | None = key(None, "The labels to keep")
    scale: Positive | dict[str, Positive] | None = key(
        None, "The miss that counts as one unit; by default the standard error, or 1"
    )
    std_error: Positive | dict[str, Positive] | str | None = key(
        None, "The sampling error, or the name of the file's column that holds it"
    )
    weight: Weight | dict[str, Weight] = key(
        1.0, "Multiplies the squared miss. With 0 the data are drawn but not fitted"
    )

    @field_validator("weight", mode="before")
    @classmethod
    def _not_a_column(cls, weight: Any) -> Any:
        if isinstance(weight, str):
            raise ValueError("give a number. A survey's column of weights is `survey_weight`")
        return weight


class Covariance(FileSource):
    """A file with the moments' names on both sides, or else a method for time series."""

    method: Literal["newey-west", "block-bootstrap"] = key(
        "newey-west", "For targets from [sample]"
    )
    lags: Annotated[int, Field(strict=True, ge=0)] | None = key(
        None, "Of Newey-West; by default 4 (T / 100)^(2/9)"
    )
    block_length: Count | None = key(None, "Of the block bootstrap; by default T^(1/3)")
    draws: Annotated[Count, Field(ge=100, le=MAX_DRAWS)] = key(2_000, "Of the block bootstrap")
