"""Finding the equilibrium: a global search period by period, then derivatives of all at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.medical_expansion import economy, household
from hmjax.models.medical_expansion.economy import Market, Origin, Past
from hmjax.models.medical_expansion.firms import health_sector
from hmjax.models.medical_expansion.parameters import MedicalParameters
from hmjax.models.medical_expansion.takeoffs import thresholds
from hmjax.numerics.brackets import last_fall
from hmjax.numerics.roots import implicit

# Sizes of the health sector at which to look for its equilibrium: see `economy.market`.
SIZES = 2 * np.sinh(np.linspace(-5.0, 3.5, 52))


class Unknowns(NamedTuple):
    """What fixes a period. All are logs. `size` and `price` are zero while the sector is shut."""

    size: Array
    price: Array
    log_ratio: Array
    q_f: Array
    q_h: Array
    bequest: Array

    @property
    def past(self) -> Past:
        return Past(jnp.exp(self.q_f), jnp.exp(self.q_h), jnp.exp(self.bequest))


class History(NamedTuple):
    """The equilibrium. But for `start` and `thresholds`, fields have one entry a period."""

    start: Origin
    thresholds: Array  # of cash, for the two take-offs
    opened: Array
    past: Past
    market: Market
    plan: household.Plan


def _clear(par: MedicalParameters, start: Origin, past: Past) -> Array:
    """The largest size at which households, buying all modern care, want no more; its log price.

    That their global optimum agrees is checked afterwards.
    """
    sector, opened = health_sector(par), jnp.array(True)

    def wish_for_more(size: Array) -> tuple[Array, Array]:
        staffed = economy.market(par, start, past, opened, size, jnp.ones(()))
        wage = economy.wage_asked(par, staffed.final.wage, size)

        def underpayment(log_price: Array) -> tuple[Array, Array]:
            paid = sector.operate(jnp.exp(log_price), staffed.health.labor, past.q_h).wage
            return jnp.log(wage / paid), log_price

        # Quality lies between last period's and a step above it; the margins absorb rounding.
        qualities = past.q_h * jnp.stack([1.01 * sector.step, 0.99])
        root = last_fall(underpayment, jnp.log(sector.price_paying(wage, qualities))).high
        now = economy.market(par, start, past, opened, size, jnp.exp(root.point))
        log_ratio = household.rise_with(par, now.price, now.health.output)
        return household.plan(par, now.cash, now.price, log_ratio).gain, root.point

    root = last_fall(wish_for_more, jnp.asarray(SIZES)).high
    return jnp.stack([root.point, root.extra])


def _search(
    par: MedicalParameters, start: Origin, opening_cash: Array, length: int
) -> tuple[Array, Array]:
    """`Unknowns` by periods, and whether the modern sector is open in each."""

    def advance(carry: tuple[Past, Array], _: None) -> tuple[tuple[Past, Array], tuple[Array, ...]]:
        past, opened = carry
        opened |= economy.cash_if_shut(start, past) > opening_cash
        size, log_price = lax.cond(opened, lambda: _clear(par, start, past), lambda: jnp.zeros(2))
        now = economy.market(par, start, past, opened, size, jnp.exp(log_price))
        log_ratio = household.search(par, now.cash, now.price)
        next_state = economy.next_state(
            par, now, household.plan(par, now.cash, now.price, log_ratio)
        )
        unknowns = Unknowns(size, log_price, log_ratio, *jnp.log(jnp.stack(past)))
        return (next_state, opened), (jnp.stack(unknowns), opened)

    unknowns, opened = lax.scan(advance, (start.past, jnp.array(False)), length=length)[1]
    return unknowns.T, opened


def simulate(par: MedicalParameters, length: int) -> History:
    start = economy.origin(par)
    needed = thresholds(par, start.shadow_price)
    found, opened = _search(*lax.stop_gradient((par, start, needed[1])), length)
    spends = Unknowns(*found).log_ratio > 0

    def evaluate(x: Unknowns) -> History:
        now = economy.market(par, start, x.past, opened, x.size, jnp.exp(x.price))
        plan = household.plan(par, now.cash, now.price, x.log_ratio)
        return History(start, needed, opened, x.past, now, plan)

    def conditions(stacked: Array) -> Array:
        x = Unknowns(*stacked)
        *_, past, now, plan = evaluate(x)
        wage_gap = now.health.wage / economy.wage_asked(par, now.final.wage, x.size) - 1
        supplied = household.rise_with(par, now.price, jnp.where(opened, now.health.output, 1.0))
        inheritance_gaps = jax.tree.map(
            lambda held, first, left: held / jnp.append(first, left[:-1]) - 1,
            past,
            start.past,
            economy.next_state(par, now, plan),
        )
        return jnp.stack(
            [
                jnp.where(opened, wage_gap, x.size),
                jnp.where(opened, x.log_ratio - supplied, x.price),
                jnp.where(spends, plan.gain, x.log_ratio),
                *inheritance_gaps,
            ]
        )

    return evaluate(Unknowns(*implicit(conditions, found)))
