"""What a job file may say."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hmjax.data.source import key
from hmjax.jobs.sections import MAX_DRAWS, Count, Number, Positive, Section
from hmjax.jobs.sources import Covariance, FileSource, Target

MAX_BATCH_SIZE = 65_536
MAX_SEARCHES = 20_000
MAX_FREE = MAX_LIMITS = 1_000

End = Annotated[float, Field(strict=True)]  # may be inf


class Free(Section):
    """A parameter to search over. A profile's name frees all of it, and "theta[25:60]" a slice."""

    start: Number | list[Number] | list[list[Number]] | None = key(
        None, "Where the search begins; by default the parameter's value"
    )
    bounds: tuple[End, End] | None = key(
        None, "Its lowest and highest value; by default its domain"
    )
    log: bool = key(False, "Whether to search in its logarithm")
    smooth: Positive | None = key(
        None, "For a profile, the second difference that counts as one unit of miss"
    )


class Limit(Section):
    """A condition on a series of the model, or on a slice of one."""

    equal: Number | None = key(None, "The value that it must have")
    at_least: Number | None = key(None, "Its lowest value")
    at_most: Number | None = key(None, "Its highest value")


Tolerance = Annotated[Positive, Field(le=1e-2)]
Starts = Annotated[Count, Field(le=MAX_SEARCHES)]
Steps = Annotated[Count, Field(le=1_000_000)]


class Estimate(Section):
    """How the parameters are estimated. A search has at most 1,000 unknowns and 1,000 limits."""

    optimizer: Literal["lm", "lbfgs", "adam"] = key("lm", "The search's method")
    weighting: Literal["scales", "diagonal", "optimal", "matrix"] = key(
        "scales", "How the misses are weighted"
    )
    derivatives: Literal["auto", "exact", "differences"] = key(
        "auto", "By default, autodiff where it passes its test"
    )
    tolerance: Tolerance = key(1e-7, "The search stops when the projected gradient is this small")
    starts: Starts = key(1, "More than 1 adds Sobol points inside the bounds")
    level: Annotated[Positive, Field(lt=1)] = key(0.95, "Of intervals and bands")
    intervals: Literal["auto", "normal", "profile"] = key(
        "auto", "By default, normal where the loss bears that out"
    )
    bootstrap: Annotated[int, Field(strict=True, ge=0, le=MAX_SEARCHES)] = key(
        0, "How many times to estimate again on resampled targets"
    )
    max_steps: Steps | None = key(
        None, "Of one search; by default 300 for lm, 3,000 for lbfgs and 10,000 for adam"
    )
    learning_rate: Positive = key(0.01, "Adam's, as a share of each parameter's range")
    simulated_samples: Positive | None = key(
        None, "The simulation's size over the data's. Without it, noise is measured on other seeds"
    )
    targets: list[str] | None = key(None, "The names of the targets to fit; by default all")
    free: dict[str, Free] = key({}, "The parameters to estimate. It replaces the built-in list")
    limits: dict[str, Limit] = key({}, "Conditions that the estimate must meet, by series")
    covariance: Covariance = key(Covariance(), "Where the targets' covariance comes from")
    matrix: FileSource | None = key(
        None, "A file with the weighting matrix, with the moments' names on both sides"
    )


class Optimize(Section):
    """The best policy. It takes `derivatives`, `intervals` and `level` from [estimate]."""

    maximize: str | None = key(None, "The objective: a series without axes, or one entry of one")
    minimize: str | None = key(None, "The same, if less is better")
    free: dict[str, Free] = key({}, "The parameters to choose")
    limits: dict[str, Limit] = key({}, "Conditions that the policy must meet, by series")
    tolerance: Tolerance = key(1e-7, "The search stops when the step that is left is this small")
    starts: Starts = key(1, "More than 1 adds Sobol points inside the bounds")
    max_steps: Steps = key(300, "Of one search")


class Grid(Section):
    """A search without derivatives, of at most 2,000,000 points."""

    method: Literal["full", "refine", "sobol"] = key(
        "full", "Refining halves the box round the best point in each round"
    )
    points: Count = key(4, "For each parameter, from bound to bound")
    rounds: Annotated[Count, Field(le=50)] = key(4, "Of the refining search")
    draws: Count | None = key(None, "Of the Sobol search; by default as many as the full grid")


class Sensitivity(Section):
    """What `hmjax sensitivity` reports."""

    exact: bool = key(True, "Whether to give the exact derivative of the optimum too")
    profile: Literal["slice", "reoptimize"] = key(
        "slice", "Whether loss profiles hold the other parameters, or estimate them again"
    )
    profile_points: Annotated[Count, Field(ge=3, le=101)] = key(9, "For each parameter")
    fixed: list[str] | None = key(
        None,
        "The fixed parameters to report. By default, profiles of over 30 entries appear only whole",
    )


class Spec(Section):
    """The keys outside any table, and the tables themselves."""

    model: str = key(
        ..., 'A built-in model, or "file.py:Name" for a class or function. The file is run as code'
    )
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = key(
        0, "Of simulations, Sobol points and bootstraps"
    )
    batch_size: Annotated[Count, Field(le=MAX_BATCH_SIZE)] | None = key(
        None, "Solves at once on each device; by default the model's, or what fits on a GPU"
    )
    fan_draws: Annotated[Count, Field(ge=20, le=MAX_DRAWS)] = key(512, "Draws from [ranges]")
    check_horizon: Annotated[bool, Field(strict=True)] = key(
        True, "Whether results are checked against a longer horizon"
    )
    options: dict[str, Any] = key({}, "The model's options")
    parameters: dict[str, Any] = key(
        {}, "Each a number, a list, { value, std_error }, { from_run }, or a profile by its keys"
    )
    targets: dict[str, Target] = key({}, "The data to match, at most 2,000 values")
    sample: dict[str, FileSource] = key(
        {}, "Observed annual series, for targets with sample = true"
    )
    estimate: Estimate = key(Estimate(), "For `hmjax estimate`")
    optimize: Optimize = key(Optimize(), "For `hmjax optimize`")
    grid: Grid = key(Grid(), "For `hmjax grid`")
    sensitivity: Sensitivity = key(Sensitivity(), "For `hmjax sensitivity`")
    scenarios: dict[str, dict[str, Any]] = key(
        {}, "By name, the parameter values of further counterfactuals"
    )
    specifications: dict[str, dict[str, Any]] = key(
        {}, "By name, keys to lay over the job for `hmjax robustness`"
    )
    ranges: dict[str, tuple[Number, Number]] = key(
        {}, "NAME = [low, high], over which `hmjax solve` draws fan charts"
    )
