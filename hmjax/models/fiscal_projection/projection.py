"""The years in sequence, up to the last in which the economy can exist."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.fiscal_projection import economy
from hmjax.models.fiscal_projection.drivers import Drivers
from hmjax.models.fiscal_projection.economy import Allocation, Budget, Closure, Production, State
from hmjax.models.fiscal_projection.parameters import FiscalParameters

# Without crowding out nothing else stops a spiral before it overflows.
DEBT_LIMIT = 1e6  # times base-year GDP


class Slack(NamedTuple):
    """What must all be positive for a year to exist."""

    demand: Array
    labor: Array
    capital: Array
    debt: Array


class Year(NamedTuple):
    """One year, or all of them stacked. Where `exists` is false, the numbers mean nothing."""

    exists: Array
    slack: Slack
    state: State
    use: Allocation
    made: Production
    federal: Budget
    I: Array
    C: Array


def project(closure: Closure, par: FiscalParameters, paths: Drivers) -> Year:
    base, start = economy.calibrate(closure, par, jax.tree.map(lambda path: path[0], paths))

    def advance(carry: tuple[State, Array], now: Drivers) -> tuple[tuple[State, Array], Year]:
        state, existed = carry
        use = economy.allocate(par, base, now, state)
        slack = Slack(use.H, use.L1, use.K1, DEBT_LIMIT * par.base_gdp - jnp.abs(state.D))
        exists = existed & (slack.demand > 0) & (slack.labor > 0) & (slack.capital > 0)
        exists &= slack.debt > 0
        # A NaN in a year that does not exist would reach earlier years in reverse mode.
        use = jax.tree.map(lambda amount: jnp.where(exists, amount, 1.0), use)

        made = economy.produce(par, base, state, use)
        federal = economy.budget(closure, par, base, now, state, use, made)
        I, C = economy.spend(closure, par, base, made.Y, federal)
        health_growth = (1 + par.g3) * (1 + now.extra_health_productivity)
        following = State(
            K=(1 - par.depreciation) * state.K + I,
            D=jnp.where(exists, state.D + federal.deficit, 0.0),
            last_debt=state.D,
            last_labor_income=made.w * now.hours,
            last_price=made.p,
            last_health_spending=made.p * use.H,
            productivity=state.productivity * (1 + par.g1),
            deepening=state.deepening * (1 + par.g2),
            health_productivity=state.health_productivity * health_growth,
        )
        return (following, exists), Year(exists, slack, state, use, made, federal, I, C)

    return lax.scan(advance, (start, jnp.array(True)), paths)[1]
