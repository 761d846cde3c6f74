"""What a job file may say about where its numbers come from."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from hmjax.data import Source, Statistic
from hmjax.jobs.sections import MAX_DRAWS, Count, Number, Positive, Section

Weight = Annotated[Number, Field(ge=0)]


class FileSource(Section, Source):
    """Numbers from a file."""


class Profile(FileSource):
    """The value of a parameter that has axes."""

    values: dict[str, Number] | None = None
    fill: Literal["linear", "hold"] | None = None


class Target(FileSource, Statistic):
    series: str | None = None
    value: Number | None = None
    values: dict[str, Number] | list[Number] | None = None
    sample: bool = False
    only: list[str | int | float] | None = None
    scale: Positive | dict[str, Positive] | None = None
    std_error: Positive | dict[str, Positive] | str | None = None  # or the name of a column
    weight: Weight | dict[str, Weight] = 1.0

    @field_validator("weight", mode="before")
    @classmethod
    def _not_a_column(cls, weight: Any) -> Any:
        if isinstance(weight, str):
            raise ValueError("give a number. A survey's column of weights is `survey_weight`")
        return weight


class Covariance(FileSource):
    method: Literal["newey-west", "block-bootstrap"] = "newey-west"
    lags: Annotated[int, Field(strict=True, ge=0)] | None = None
    block_length: Count | None = None
    draws: Annotated[Count, Field(ge=100, le=MAX_DRAWS)] = 2_000
