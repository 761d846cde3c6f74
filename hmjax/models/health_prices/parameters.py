"""The parameters. Rates are per five-year period."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.model import Axis, Parameters, parameter

PERIOD = 5  # years
FIRST_YEAR = 1950
AGE = Axis("age", range(20, 100, PERIOD))  # each label starts a five-year group
AGES = np.arange(len(AGE))
WORKING_AGES = 9
WORKS = AGES < WORKING_AGES
UNSTATED = -1.0  # in a path, a year that takes its value from another


def years(last: int) -> Axis:
    return Axis("year", range(FIRST_YEAR, last + 1, PERIOD))


def first_years(periods: int) -> Axis:
    return years(FIRST_YEAR + PERIOD * (periods - 1))


def expected(what: str, otherwise: str, **domain: float) -> Any:
    """A path that people foresee until the year `announced`."""
    meaning = f"{what} that is expected until `announced`; -1 in a year is {otherwise}"
    return parameter(
        UNSTATED, meaning, axes=(years(2050),), at_least=UNSTATED, switch=True, **domain
    )


def require_stated(name: str, path: Array, least: float) -> None:
    for year, value in zip(years(2050).labels, path.tolist(), strict=True):
        if UNSTATED < value < least:
            raise InputError(
                f"Parameter {name}[{year}] = {value:g} is too low. Give at least {least:g}, or "
                f"{UNSTATED:g} to leave that year unstated."
            )


def stated(path: Array, otherwise: Array) -> Array:
    return jnp.where(path == UNSTATED, otherwise, path)


class HealthPricesParameters(Parameters):
    """Defaults are the built-in job's estimates where it has one, and else the paper's Table 1."""

    gamma: Array = parameter(3.9755, "curvature of utility in consumption", above=0)
    chi: Array = parameter(5199.4, "flow utility of being alive")
    xi: Array = parameter(120.0, "weight of consumption in utility", above=0)
    beta: Array = parameter(0.75884, "discount factor per five years", above=0)

    alpha_c: Array = parameter(0.4, "capital's share of cost in goods", above=0, below=1)
    alpha_h: Array = parameter(0.273, "capital's share of cost in health", above=0, below=1)
    delta: Array = parameter(0.185, "depreciation per five years", at_least=0, at_most=1)
    tau: Array = parameter(0.086, "payroll tax rate, paid out as pensions", at_least=0, below=1)

    g_Ac: Array = parameter(0.035, "growth of goods TFP per five years", above=-1)
    A_h: Array = parameter(0.21, "health-sector TFP in 1950, goods TFP being 1", above=0)
    g_Ah: Array = parameter(0.012659, "growth of health-sector TFP per five years", above=-1)
    z: Array = parameter(1.10057, "efficiency of health care in lowering mortality, 1950", above=0)
    g_z: Array = parameter(0.031747, "growth of z per five years", above=-1)
    g_N0: Array = parameter(0.075253, "growth of entrants per five years before 1950", above=-1)
    g_N: Array = parameter(0.033, "growth of entrants per five years, where not observed", above=-1)

    log_phi: Array = parameter(None, "intercept of health production", axes=(AGE,))
    theta: Array = parameter(
        None, "elasticity of non-accidental mortality to health care", axes=(AGE,), above=0
    )
    zeta_1950: Array = parameter(None, "productivity of health care in 1950", axes=(AGE,), above=0)
    g_zeta: Array = parameter(None, "growth of zeta per five years", axes=(AGE,), above=-1)
    efficiency: Array = parameter(
        None, "units of labour per person; unused from age 65", axes=(AGE,), at_least=0
    )
    markup: Array = parameter(
        None, "price of health care over its marginal cost", axes=(years(2050),), at_least=1
    )
    observed_entrants: Array = parameter(
        None, "population aged 20-24, 1950 = 1", axes=(years(2020),), above=0
    )
    accidental: Array = parameter(
        None,
        "chance of accidental death within five years",
        axes=(years(2015), AGE),
        at_least=0,
        below=1,
    )

    announced: Array = parameter(
        FIRST_YEAR,
        "year from which households with foresight know the paths of mark-ups and policy",
        at_least=FIRST_YEAR,
        at_most=2050,
        switch=True,
    )
    expected_markup: Array = expected("mark-up", "`markup`")

    # What an announcement can be about: other parameters act from 1950.
    news: ClassVar[tuple[str, ...]] = ("markup",)

    def as_expected(self) -> Self:
        """The parameters that people believe in until `announced`."""
        return self.replace(markup=self.until_news(self.markup, self.expected_markup))

    def until_news(self, actual: Array, expected: Array) -> Array:
        """The years before an announcement hold no surprise."""
        earlier = jnp.array(years(2050).labels) < self.announced
        return jnp.where(earlier, actual, stated(expected, actual))

    def expecting(self, other: Self) -> Self:
        """With the paths of `other` as the expected ones."""
        return self.replace(expected_markup=other.markup)

    def validate(self) -> None:
        super().validate()
        require_stated("expected_markup", self.expected_markup, 1)

    def programs(self) -> tuple[Array, Array | None]:
        """From 1950, the pension tax and public insurance's cover, if there is any."""
        return self.tau[None], None
