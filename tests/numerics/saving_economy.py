"""A small perfect-foresight economy: the example to copy for `solve_path`.

People work for the first two thirds of life and save for the rest. Productivity follows a path.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.numerics.cohorts import Economy, Unknowns


class SavingEconomy(Economy):
    beta: Array  # discount factor
    alpha: Array  # capital share
    labour: Array  # by age
    productivity: Array  # by year

    def life(self, choices, prices, cohort):
        """With log utility, the Euler equation leaves one choice: log consumption at entry."""
        log_R, log_wage = prices
        compound = jnp.exp(jnp.cumsum(log_R) - log_R[0])
        consumption = jnp.exp(choices[0]) * self.beta ** np.arange(len(log_R)) * compound
        saving = (jnp.exp(log_wage) * self.labour - consumption) / compound  # valued at entry
        assets = (jnp.cumsum(saving) - saving) * compound / jnp.exp(log_R)
        budget = jnp.log(jnp.sum(consumption / compound) / jnp.sum(saving + consumption / compound))
        return budget[None], (assets, self.labour)

    def implied_prices(self, totals, prices):
        """Marginal products. Capital does not wear out."""
        capital, labour = totals
        log_k = jnp.log(capital / labour)
        log_output = jnp.log(self.productivity) + self.alpha * log_k
        log_R = jnp.log1p(self.alpha * jnp.exp(log_output - log_k))
        return jnp.stack([log_R, jnp.log1p(-self.alpha) + log_output])


def saving_economy(beta, productivity, ages):
    labour = jnp.asarray(np.arange(ages) < max(1, 2 * ages // 3), float)
    return SavingEconomy(None, beta, jnp.asarray(0.3), labour, productivity)


def first_guess(years, ages):
    prices = jnp.array([[0.1], [0.1]]) * jnp.ones(years)
    return Unknowns(prices, jnp.full((1, 1, years + ages - 1), 0.0))
