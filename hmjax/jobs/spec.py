"""What a job file may say."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from hmjax.data import Source
from hmjax.errors import InputError, unknown

MAX_BATCH_SIZE = 65_536
MAX_SEARCHES = 20_000
MAX_DRAWS = 100_000

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
Limit = Annotated[float, Field(strict=True)]  # may be inf


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return given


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


class Free(Section):
    start: Number | None = None
    bounds: tuple[Limit, Limit] | None = None
    log: bool = False


class Covariance(Series):
    method: Literal["newey-west", "block-bootstrap"] = "newey-west"
    lags: Annotated[int, Field(strict=True, ge=0)] | None = None
    block_length: Count | None = None
    draws: Annotated[Count, Field(ge=100, le=MAX_DRAWS)] = 2_000


class Estimate(Section):
    optimizer: Literal["lm", "lbfgs", "adam"] = Field(default="lm", description="or lbfgs, adam")
    weighting: Literal["scales", "diagonal", "optimal", "matrix"] = Field(
        default="scales", description="or diagonal, optimal, matrix"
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
    bootstrap: Annotated[int, Field(strict=True, ge=0, le=MAX_SEARCHES)] = Field(
        default=0, description="re-estimations on resampled targets"
    )
    max_steps: Annotated[Count, Field(le=1_000_000)] | None = None
    learning_rate: Positive = 0.01
    simulated_samples: Positive | None = None
    targets: list[str] | None = None
    free: dict[str, Free] = {}
    covariance: Covariance = Covariance()
    matrix: Series | None = None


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
    options: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    targets: dict[str, Target] = {}
    sample: dict[str, Series] = {}
    estimate: Estimate = Estimate()
    grid: Grid = Grid()
    sensitivity: Sensitivity = Sensitivity()
    scenarios: dict[str, dict[str, Any]] = {}
    ranges: dict[str, tuple[Number, Number]] = {}


Parsed = TypeVar("Parsed", bound=BaseModel)


def parse(kind: type[Parsed], given: Any, where: str) -> Parsed:
    """Validate, turning pydantic's list of faults into one sentence on the deepest."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = max(error.errors(), key=lambda each: len(each["loc"]))
        keys = [str(key) for key in fault["loc"] if _is_key(key, given)]
        place = f"{where}, {'.'.join(keys)}" if keys else where
        if fault["type"] == "value_error":
            raise InputError(f"{place}: {fault['ctx']['error']}") from None
        message = "Input should be a table" if fault["type"] == "model_type" else fault["msg"]
        raise InputError(f"{place}: {message}; found {fault['input']!r:.80}.") from None


def _is_key(key: object, given: Any) -> bool:
    """Pydantic mixes the names of a union's types into a fault's location."""
    if not isinstance(given, dict):
        return False
    return key in given or any(_is_key(key, inner) for inner in given.values())
