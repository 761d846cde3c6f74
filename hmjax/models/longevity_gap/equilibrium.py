"""The economy as the path solver sees it: cohorts add up to totals, and totals imply prices."""

from typing import Literal, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.longevity_gap import firms
from hmjax.models.longevity_gap.drivers import Drivers
from hmjax.models.longevity_gap.household import (
    AGES,
    RETIRED,
    Circumstances,
    Plan,
    age_profile,
    circumstances,
    labour_supply,
    plan,
)
from hmjax.models.longevity_gap.parameters import LongevityGapParameters
from hmjax.numerics.cohorts import Economy, Unknowns, lifetimes

Bequests = Literal["shared", "within-group"]

MARKETS = ("capital", "skilled labour", "unskilled labour", "health care")
POOLS = {"shared": ("bequests",), "within-group": ("skilled bequests", "unskilled bequests")}
INTEREST_SCALE = 10.0  # a point of interest matters about as much as a tenth of the wage
SCARCE_CAPITAL = 0.8  # of demand


class Prices(NamedTuple):
    """What households face, by year or by age: a price for each of `MARKETS`, and bequests."""

    log_R: Array  # log(1 + r)
    net_wage: Array  # by group, after all taxes
    price: Array  # of health care
    bequest: Array  # s, by pool of estates: one for everyone, or one for each group

    @classmethod
    def unpack(cls, scaled: Array) -> Self:
        levels = jnp.exp(scaled[1:4])
        bequest = scaled[4:] * (levels[0] + levels[1])
        return cls(scaled[0] / INTEREST_SCALE, levels[:2], levels[2], bequest)

    def pack(self) -> Array:
        logs = jnp.log(jnp.vstack([self.net_wage, self.price]))
        bequest = self.bequest / (self.net_wage[0] + self.net_wage[1])
        return jnp.vstack([self.log_R * INTEREST_SCALE, logs, bequest])


class Totals(NamedTuple):
    """Over the number of people in one group who enter that year."""

    L_s: Array
    L_u: Array
    K: Array  # with the estates
    estates: Array  # assets of those who died since last year
    H: Array
    H_retired: Array
    pensions: Array
    N: Array


def pooled(of_all: Array, of_skilled: Array) -> Array:
    """A total by pool of estates. `of_skilled` has no rows if there is one pool."""
    return jnp.vstack([of_skilled, of_all - of_skilled.sum(0)])


class Cohort(NamedTuple):
    given: Circumstances
    skilled: Array


def cohort_sizes(p: LongevityGapParameters) -> Array:
    """At entry, for those now of each age, over this year's entrants."""
    return jnp.exp(-p.nu * np.arange(len(AGES)))


class TwoSkillEconomy(Economy):
    p: LongevityGapParameters
    paths: Drivers
    bequests: Bequests = eqx.field(static=True)

    @classmethod
    def along(cls, p: LongevityGapParameters, paths: Drivers, bequests: Bequests) -> Self:
        skilled = np.array([[True], [False]]).repeat(len(paths.year) + len(AGES) - 1, axis=1)
        return cls(Cohort(circumstances(p, paths), jnp.asarray(skilled)), p, paths, bequests)

    def plan(self, choices: Array, prices: Array, cohort: Cohort) -> tuple[Array, Plan]:
        faced = Prices.unpack(prices)
        wage = jnp.where(cohort.skilled, faced.net_wage[0], faced.net_wage[1])
        bequest = jnp.where(cohort.skilled, faced.bequest[0], faced.bequest[-1])
        income = wage * labour_supply(self.p) + cohort.given.pension + bequest
        return plan(self.p, choices, cohort.given, faced.log_R, faced.price, income)

    def contributions(self, life: Plan, cohort: Cohort) -> Totals:
        """Equations 8 to 12, for one cohort."""
        entrants = cohort_sizes(self.p)
        alive, savers = entrants * life.S, entrants * jnp.append(1.0, life.S[:-1])
        labour, H = alive * labour_supply(self.p), alive * (life.h + life.e)
        return Totals(
            L_s=labour * cohort.skilled,
            L_u=labour * ~cohort.skilled,
            K=savers * life.k,
            estates=(savers - alive) * life.k,
            H=H,
            H_retired=H * RETIRED,
            pensions=alive * cohort.given.pension,
            N=alive,
        )

    def life(self, choices: Array, prices: Array, cohort: Cohort) -> tuple[Array, list[Array]]:
        """`Totals`, and then the skilled group's estates and heirs if it keeps them."""
        residuals, life = self.plan(choices, prices, cohort)
        own = self.contributions(life, cohort)
        kept = (own.estates, own.N) if self.bequests == "within-group" else ()
        return residuals, [*own, *(each * cohort.skilled for each in kept)]

    def implied_prices(self, totals: Array, prices: Array) -> Array:
        p, paths, count = self.p, self.paths, len(Totals._fields)
        total, faced = Totals(*totals[:count]), Prices.unpack(prices)
        estates = pooled(total.estates, totals[count : count + 1])
        heirs = pooled(total.N, totals[count + 1 :])
        labour = totals[:2]
        composite = firms.composite_labour(paths, labour)

        # The marginal product of capital, with health care as large as it is at `faced`.
        r = jnp.expm1(faced.log_R)
        earnings = firms.costs(p, paths, r).wage * composite
        demand = firms.capital_demand(p, r, earnings, faced.price * total.H)
        # At a trial path people may hold no capital, so where it is scarce follow the tangent.
        supplied = total.K / demand
        touching = jnp.maximum(supplied, SCARCE_CAPITAL)
        tangent = 1 + (p.alpha_K - 1) * (supplied / touching - 1)
        r = (r + p.delta) * touching ** (p.alpha_K - 1) * tangent - p.delta

        costs = firms.costs(p, paths, r)
        price, earnings = self.charged(costs.price), costs.wage * composite
        payroll_tax = (total.pensions + p.medicare * price * total.H_retired) / earnings
        wage = firms.income_shares(paths) * earnings / labour
        return Prices(
            log_R=jnp.log1p(r),
            net_wage=wage * (1 - p.income_tax[:, None] - payroll_tax),
            price=price,
            bequest=(1 + r) * estates / heirs,
        ).pack()

    def charged(self, cost: Array) -> Array:
        """The price of care: its cost, unless the price is frozen."""
        year, frozen = self.paths.year, self.p.price_frozen_from
        position = jnp.clip(frozen - year[0], 0, len(year) - 1).astype(jnp.int32)
        return jnp.where(year > frozen, cost[position], cost)

    def first_guess(self) -> Unknowns:
        """Rules of thumb: interest somewhat above time preference, and spending tied to wages."""
        p, paths = self.p, self.paths
        r = jnp.full_like(paths.year, jnp.maximum(p.rho, 0) + 0.025)
        costs = firms.costs(p, paths, r)
        net_wage = 0.92 * (1 - p.income_tax[:, None]) * firms.income_shares(paths) * costs.wage
        bequest = jnp.tile(0.03 * net_wage.sum(0), (len(POOLS[self.bequests]), 1))
        prices = Prices(jnp.log1p(r), net_wage, self.charged(costs.price), bequest)
        consumption = jnp.maximum(0.5 * net_wage, p.floor * paths.pension[1])
        care = paths.M * consumption / prices.price
        log_survival = -age_profile(p)[:-1].sum() * paths.eta * (care / p.h0) ** -paths.M
        lived = lifetimes(jnp.stack([log_survival, p.sigma * jnp.log(consumption)]), len(AGES))
        return Unknowns(prices.pack(), jnp.stack([lived[-10, 0], lived[20, 1]]))
