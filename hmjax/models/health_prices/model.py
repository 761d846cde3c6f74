"""The model of Feldman and Pretnar (2023), as the estimator sees it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
from jax import Array

from hmjax.model import Axis, Chart, Model, Scenario, Series, Solution, option
from hmjax.model.base import Change
from hmjax.models.health_prices import scenarios
from hmjax.models.health_prices.charts import CHARTS, COST_OF_FIT, NOTES, PRICE_BLIND
from hmjax.models.health_prices.checks import checks, margins
from hmjax.models.health_prices.drivers import driver_paths
from hmjax.models.health_prices.parameters import FIRST_YEAR, PERIOD, HealthPricesParameters, years
from hmjax.models.health_prices.policy import Households
from hmjax.models.health_prices.series import aggregates, profiles, utility_unit
from hmjax.models.health_prices.transition import Guess, Record, cold_guess, solve_transition


class HealthPrices(Model):
    """Overlapping generations buy survival from a health sector that has market power."""

    parameter_type = HealthPricesParameters
    title = "Health prices, longevity and ageing in the United States"
    charts: ClassVar[tuple[Chart, ...]] = CHARTS
    solves_quickly = True
    own_notes: ClassVar[tuple[str, ...]] = (COST_OF_FIT,)
    paper_values: ClassVar[Mapping[str, float]] = {"capital_output[2050]": 3.0}
    batch_size = 8

    entrants: Literal["observed", "constant"] = option(
        "observed", "whether entrants follow the data to 2020, or grow at g_N from 1950"
    )
    phi: Literal["exp", "level"] = option("exp", "whether phi is exp(log_phi), or log_phi itself")
    horizon: int = option(21, "number of five-year periods from 1950", at_least=14, at_most=1000)
    health_choice: Literal["optimal", "price-blind"] = option(
        "optimal", "whether households weigh the price of health care when they choose it"
    )

    @property
    def price_blind(self) -> bool:
        return self.health_choice == "price-blind"

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*((PRICE_BLIND,) if self.price_blind else self.own_notes), *NOTES)

    def solve(self, parameters: HealthPricesParameters) -> Solution:
        return self.solve_from(parameters, self.first_guess(parameters))

    def first_guess(self, parameters: HealthPricesParameters) -> Guess:
        return cold_guess(self.horizon, insured=parameters.programs()[1] is not None)

    def solve_from(self, parameters: HealthPricesParameters, guess: Guess) -> Solution:
        p = parameters
        year = years(FIRST_YEAR + PERIOD * (self.horizon - 1))
        log_phi = p.log_phi if self.phi == "exp" else jnp.log(p.log_phi)
        entrants = p.observed_entrants if self.entrants == "observed" else jnp.ones(1)
        paths = driver_paths(p, self.horizon, log_phi, entrants)
        transition = solve_transition(p, paths, self.price_blind, guess)
        records = transition.records
        series, households = self.results(p, records, year)
        return Solution(
            series,
            checks(p, transition, year),
            details=households,
            guess=transition.guess,
            margins=margins(records),
        )

    def results(self, p: Any, records: Record, year: Axis) -> tuple[dict[str, Series], Households]:
        units = utility_unit(p, records.prices.log_wage)
        households = Households(records.outlook, records.prices, records.drivers.copay, units, year)
        return aggregates(p, records, year) | profiles(p, records, year), households

    def scenarios(self) -> tuple[Scenario, ...]:
        return scenarios.SCENARIOS

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenarios.changes(solution, baseline) | scenarios.gdp_growth(solution)

    def factors(self) -> dict[str, Change]:
        return dict(scenarios.FACTORS)

    def decomposed(self, solution: Solution) -> dict[str, Array]:
        return scenarios.decomposed(solution)
