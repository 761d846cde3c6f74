"""What a row must have in a column: a value, one of a list, or a number in a range."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, model_validator

from hmjax.data.names import is_named
from hmjax.data.numbers import parse_number
from hmjax.data.sheet import Cell, Labelled
from hmjax.errors import unknown
from hmjax.model import Domain

NEW_YEAR = "-01-01"  # a year may be named by its first day, as pandas shows Stata's years
Name = str | StrictInt | StrictFloat
End = Annotated[StrictFloat, Field(allow_inf_nan=False)] | None


class Range(BaseModel):
    """`above` and `below` exclude their ends."""

    model_config = ConfigDict(extra="allow", frozen=True)  # so that an unknown key can be named

    above: End = None
    at_least: End = None
    below: End = None
    at_most: End = None

    @model_validator(mode="after")
    def _has_known_ends(self) -> Self:
        for key in self.model_extra or ():
            raise unknown("key", key, Range.model_fields)
        if self.domain == Domain():
            raise ValueError("give `above`, `at_least`, `below` or `at_most`")
        return self

    @property
    def domain(self) -> Domain:
        return Domain(**self.model_dump(exclude_none=True))

    def __str__(self) -> str:
        return str(self.domain)


Condition = Name | Annotated[list[Name], Field(min_length=1)] | Range


def named_values(condition: Condition) -> list[Name]:
    if isinstance(condition, Range):
        return []
    return condition if isinstance(condition, list) else [condition]


def is_value(cell: Cell, value: Name, footnotes: frozenset[str] = frozenset()) -> bool:
    """By name, or as a number however it is spelled."""
    if isinstance(cell, float) and isinstance(value, str):
        value = value.removesuffix(NEW_YEAR)
    if is_named(cell, value, footnotes):
        return True
    if isinstance(cell, Labelled) and is_value(cell.code, value):
        return True
    number = None if isinstance(value, str) else parse_number(cell)
    return number is not None and set(number.values.values()) == {value}


def is_met(
    condition: Condition, cell: Cell, footnotes: frozenset[str], decimal: str | None
) -> bool:
    if not isinstance(condition, Range):
        return any(is_value(cell, value, footnotes) for value in named_values(condition))
    number = parse_number(cell.code if isinstance(cell, Labelled) else cell)
    return number is not None and condition.domain.contains(number.under(decimal))


def wording(condition: Condition) -> str:
    return " or ".join(map(str, named_values(condition))) or str(condition)
