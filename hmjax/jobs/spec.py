"""What a job file may say."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hmjax.jobs.sections import MAX_DRAWS, Count, Number, Positive, Section
from hmjax.jobs.sources import Covariance, FileSource, Target

MAX_BATCH_SIZE = 65_536
MAX_SEARCHES = 20_000
MAX_FREE = MAX_LIMITS = 1_000

End = Annotated[float, Field(strict=True)]  # may be inf


class Free(Section):
    start: Number | list[Number] | list[list[Number]] | None = None
    bounds: tuple[End, End] | None = None
    log: bool = False
    smooth: Positive | None = None


class Limit(Section):
    equal: Number | None = None
    at_least: Number | None = None
    at_most: Number | None = None


class Estimate(Section):
    optimizer: Literal["lm", "lbfgs", "adam"] = Field(default="lm", description="or lbfgs, adam")
    weighting: Literal["scales", "diagonal", "optimal", "matrix"] = Field(
        default="scales", description="or diagonal, optimal, matrix"
    )
    derivatives: Literal["auto", "exact", "differences"] = Field(
        default="auto", description="autodiff where it passes its test; or exact, differences"
    )
    tolerance: Annotated[Positive, Field(le=1e-2)] = Field(
        default=1e-7, description="stop when the projected gradient is this small"
    )
    starts: Annotated[Count, Field(le=MAX_SEARCHES)] = Field(
        default=1, description="more than 1 adds Sobol points inside the bounds"
    )
    level: Annotated[Positive, Field(lt=1)] = Field(
        default=0.95, description="of confidence intervals"
    )
    intervals: Literal["auto", "normal", "profile"] = Field(
        default="auto", description="normal where the loss bears that out; or normal, profile"
    )
    bootstrap: Annotated[int, Field(strict=True, ge=0, le=MAX_SEARCHES)] = Field(
        default=0, description="re-estimations on resampled targets"
    )
    max_steps: Annotated[Count, Field(le=1_000_000)] | None = None
    learning_rate: Positive = 0.01
    simulated_samples: Positive | None = None
    targets: list[str] | None = None
    free: dict[str, Free] = {}
    limits: dict[str, Limit] = {}
    covariance: Covariance = Covariance()
    matrix: FileSource | None = None


class Optimize(Section):
    maximize: str | None = None
    minimize: str | None = None
    free: dict[str, Free] = {}
    limits: dict[str, Limit] = {}
    tolerance: Annotated[Positive, Field(le=1e-2)] = 1e-7
    starts: Annotated[Count, Field(le=MAX_SEARCHES)] = 1
    max_steps: Annotated[Count, Field(le=1_000_000)] = 300


class Grid(Section):
    method: Literal["full", "refine", "sobol"] = Field(
        default="full", description="or refine, sobol"
    )
    points: Count = Field(default=4, description="for each parameter")
    rounds: Annotated[Count, Field(le=50)] = 4
    draws: Count | None = None


class Sensitivity(Section):
    exact: bool = Field(default=True, description="also the exact derivative of the optimum")
    profile: Literal["slice", "reoptimize"] = Field(default="slice", description="or reoptimize")
    profile_points: Annotated[Count, Field(ge=3, le=101)] = 9
    fixed: list[str] | None = None


class Spec(Section):
    model: str
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = 0
    batch_size: Annotated[Count, Field(le=MAX_BATCH_SIZE)] | None = None
    fan_draws: Annotated[Count, Field(ge=20, le=MAX_DRAWS)] = 512
    check_horizon: Annotated[bool, Field(strict=True)] = True
    options: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    targets: dict[str, Target] = {}
    sample: dict[str, FileSource] = {}
    estimate: Estimate = Estimate()
    optimize: Optimize = Optimize()
    grid: Grid = Grid()
    sensitivity: Sensitivity = Sensitivity()
    scenarios: dict[str, dict[str, Any]] = {}
    specifications: dict[str, dict[str, Any]] = {}
    ranges: dict[str, tuple[Number, Number]] = {}
