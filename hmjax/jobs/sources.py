"""What a job file may say about where its numbers come from."""

from typing import Annotated, Literal

from pydantic import Field

from hmjax.data import Source
from hmjax.jobs.sections import MAX_DRAWS, Count, Number, Positive, Section


class Series(Section, Source):
    """Numbers from a file."""


class Profile(Series):
    """The value of a parameter that has axes."""

    values: dict[str, Number] | None = None
    fill: Literal["linear", "hold"] | None = None


class Target(Series):
    series: str | None = None
    value: Number | None = None
    values: dict[str, Number] | list[Number] | None = None
    sample: bool = False
    only: list[str | int | float] | None = None
    scale: Positive | dict[str, Positive] | None = None
    std_error: Positive | dict[str, Positive] | None = None
    weight: Annotated[Number, Field(ge=0)] = 1.0


class Covariance(Series):
    method: Literal["newey-west", "block-bootstrap"] = "newey-west"
    lags: Annotated[int, Field(strict=True, ge=0)] | None = None
    block_length: Count | None = None
    draws: Annotated[Count, Field(ge=100, le=MAX_DRAWS)] = 2_000
