"""The kinds of value in a job file, and one clear sentence for a fault in them."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from hmjax.errors import InputError, unknown

MAX_DRAWS = 100_000

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return given


Parsed = TypeVar("Parsed", bound=BaseModel)


def parse(kind: type[Parsed], given: Any, where: str) -> Parsed:
    """Validate, turning pydantic's list of faults into one sentence on the deepest."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = max(
            error.errors(), key=lambda each: (len(each["loc"]), each["type"] == "value_error")
        )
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
