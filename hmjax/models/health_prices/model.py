"""The model of Feldman and Pretnar (2023), as the estimator sees it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.errors import InputError
from hmjax.model import Chart, Model, Scenario, Series, Solution, option
from hmjax.model.base import Change
from hmjax.models.health_prices import news, scenarios
from hmjax.models.health_prices.charts import (
    CHARTS,
    COST_OF_FIT,
    EXPECTATIONS,
    ONLY_THE_RATIO,
    PRICE_BLIND,
)
from hmjax.models.health_prices.checks import checks, margins
from hmjax.models.health_prices.drivers import Drivers, driver_paths
from hmjax.models.health_prices.household import utility_unit
from hmjax.models.health_prices.parameters import AGES, HealthPricesParameters, first_years
from hmjax.models.health_prices.policy import Households
from hmjax.models.health_prices.series import aggregates, profiles
from hmjax.models.health_prices.transition import Transition, cold_guess, solve_transition

LIFETIME = len(AGES) - 1  # periods after its first


class HealthPrices(Model):
    """Overlapping generations buy survival from a health sector that has market power."""

    parameter_type = HealthPricesParameters
    title = "Health prices, longevity and ageing in the United States"
    charts: ClassVar[tuple[Chart, ...]] = CHARTS
    solves_quickly = True
    own_notes: ClassVar[tuple[str, ...]] = (COST_OF_FIT,)
    paper_values: ClassVar[Mapping[str, float]] = {"capital_output[2050]": 3.0}
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {
        "price_growth": ("Rise in the price of care", "1960 to 2015, over its first level"),
        "life_years_lost": ("Life expectancy lost in 2015", "years"),
        "life_expectancy_change": ("Rise in life expectancy", "years, 1960 to 2015"),
        "health_share_change": ("Rise in the health share", "share of spending, 1960 to 2015"),
        "wapr_growth": ("Change in workers per retiree", "1960 to 2015, over its first level"),
        "gdp_growth": ("GDP growth", "a year"),
        "consumption_equivalent": ("Welfare gain", "share of consumption"),
    }
    batch_size = 8

    entrants: Literal["observed", "constant"] = option(
        "observed", "whether entrants follow the data to 2020, or grow at g_N from 1950"
    )
    phi: Literal["exp", "level"] = option("exp", "whether phi is exp(log_phi), or log_phi itself")
    horizon: int = option(21, "number of five-year periods from 1950", at_least=14, at_most=1000)
    health_choice: Literal["optimal", "price-blind"] = option(
        "optimal", "whether households weigh the price of health care when they choose it"
    )
    expectations: Literal["static", "perfect"] = option(
        "static", "whether households expect this period's prices to last, or foresee them all"
    )
    lookahead: int = option(
        10, "with foresight, the periods solved beyond the horizon", at_least=0, at_most=100
    )

    def __check_init__(self) -> None:
        if self.foresees and self.periods < len(AGES):
            raise InputError(
                f"With foresight, horizon + lookahead must be at least a life of {len(AGES)} "
                "periods. Raise lookahead."
            )

    @property
    def foresees(self) -> bool:
        return self.expectations == "perfect"

    @property
    def price_blind(self) -> bool:
        return self.health_choice == "price-blind"

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        own = (PRICE_BLIND,) if self.price_blind else self.own_notes
        return (*own, EXPECTATIONS[self.expectations], ONLY_THE_RATIO)

    def solve(self, parameters: HealthPricesParameters) -> Solution:
        return self.solve_from(parameters, self.first_guess(parameters))

    @property
    def periods(self) -> int:
        """Those in which markets clear."""
        return self.horizon + self.lookahead * self.foresees

    def first_guess(self, parameters: HealthPricesParameters) -> Any:
        guess = news.cold_guess if self.foresees else cold_guess
        return guess(self.periods, insured=parameters.programs()[1] is not None)

    def drivers(self, p: HealthPricesParameters) -> Drivers:
        log_phi = p.log_phi if self.phi == "exp" else jnp.log(p.log_phi)
        entrants = p.observed_entrants if self.entrants == "observed" else jnp.ones(1)
        return driver_paths(p, self.periods, log_phi, entrants)

    def solve_from(self, parameters: HealthPricesParameters, guess: Any) -> Solution:
        p, paths = parameters, self.drivers(parameters)
        if self.foresees:
            expected = self.drivers(p.as_expected())
            transition = news.solve_with_foresight(p, expected, paths, self.price_blind, guess)
        else:
            transition = solve_transition(p, paths, self.price_blind, guess)
        series, households = self.results(p, transition)
        return Solution(
            series,
            checks(p, transition, first_years(self.periods)),
            details=households,
            guess=transition.guess,
            margins=margins(transition.records),
        )

    def reported(self, paths: Any) -> Any:
        return jax.tree.map(lambda path: path[: self.horizon], paths)

    def results(self, p: Any, transition: Transition) -> tuple[dict[str, Series], Households]:
        records, year = self.reported(transition.records), first_years(self.horizon)
        outlooks = self.reported(transition.foreseen) or records.outlook
        units = utility_unit(p, records.prices.log_wage)
        households = Households(outlooks, records.prices, records.drivers.copay, units, year)
        return aggregates(p, records, year) | profiles(p, records, year), households

    def longer_horizon(self) -> dict[str, Any]:
        """With static expectations, nothing that happens in a year depends on later ones."""
        return {"lookahead": self.lookahead + LIFETIME} if self.foresees else {}

    def scenario(self, name: str, values: Mapping[str, Any], baseline: Any) -> Scenario:
        if "announced" not in values:
            return super().scenario(name, values, baseline)
        scenarios.require_news(name, values, baseline)
        return Scenario(name, partial(scenarios.announce, values))

    def scenarios(self) -> tuple[Scenario, ...]:
        return scenarios.SCENARIOS

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenarios.changes(solution, baseline) | scenarios.gdp_growth(solution)

    def factors(self) -> dict[str, Change]:
        return dict(scenarios.FACTORS)

    def decomposed(self, solution: Solution) -> dict[str, Array]:
        return scenarios.decomposed(solution)
