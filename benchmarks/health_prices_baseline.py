"""The algorithm of Feldman and Pretnar (2023, appendix B), in vectorised NumPy and SciPy.

Policies come from an endogenous grid, and Broyden's method finds each period's vector of prices,
transfers and dividends. It shares no code with the model, so the tests also use it as a check.
Public insurance, which the paper lacks, adds its tax to that vector.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import broyden1

AGES, WORKING_AGES, PERIODS = 16, 9, 21
WORKS = np.arange(AGES) < WORKING_AGES
MOST_SAVINGS = 12.0  # in wages


class Prices(NamedTuple):
    r: float
    w: float
    p: float
    bequest: float
    pension: float
    health_tax: float
    dividends: np.ndarray

    def pack(self) -> np.ndarray:
        """Logs and multiples of the wage, so that all unknowns are of one size."""
        transfers = np.r_[self.bequest, self.pension, self.dividends] / self.w
        return np.r_[np.log([self.r, self.w, self.p]), self.health_tax, transfers]

    @classmethod
    def unpack(cls, vector: np.ndarray) -> "Prices":
        r, w, p = np.exp(vector[:3])
        return cls(r, w, p, w * vector[4], w * vector[5], vector[3], w * vector[6:])


class Choices(NamedTuple):
    """By age."""

    population: np.ndarray
    assets: np.ndarray
    c: np.ndarray
    h: np.ndarray
    savings: np.ndarray
    survival: np.ndarray


@dataclass
class Year:
    """One period's technology, and the grids that its households use."""

    m: Any  # the parameters, as NumPy arrays
    t: int
    points: int

    def __post_init__(self) -> None:
        m, t = self.m, self.t
        self.A_c, self.A_h = (1 + m.g_Ac) ** t, m.A_h * (1 + m.g_Ah) ** t
        self.markup = m.markup[min(t, len(m.markup) - 1)]
        self.safe = 1 - m.accidental[min(t, len(m.accidental) - 1)]
        zeta = m.zeta_1950 * (1 + m.g_zeta) ** t
        self.frailty = 1 / (m.z * (1 + m.g_z) ** t * np.exp(m.log_phi) * zeta**m.theta)
        self.tau, self.cover = m.pension_tax[t], m.cover[t] * ~WORKS
        self.grid = MOST_SAVINGS * np.linspace(0, 1, self.points) ** 2
        self.thrift = np.linspace(0.2, 1, self.points // 2, endpoint=False)

    def income(self, q: Prices) -> np.ndarray:
        m = self.m
        pay = np.where(WORKS, q.w * m.efficiency * (1 - self.tau - q.health_tax), q.pension)
        return pay + (1 + q.r - m.delta) * q.bequest + q.dividends

    def policies(self, q: Prices) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Appendix B.1: for each age but the last, a grid of cash with its health and savings."""
        m, R, income = self.m, 1 + q.r - self.m.delta, self.income(q)

        def utility(c: np.ndarray) -> np.ndarray:
            return m.chi + m.xi * c ** (1 - m.gamma) / (1 - m.gamma)

        grid = q.w * self.grid
        next_c = income[-1] + R * grid
        next_value = utility(next_c)
        policies = []
        for j in reversed(range(AGES - 1)):
            theta, frailty, safe = m.theta[j], self.frailty[j], self.safe[j]
            price = q.p * (1 - self.cover[j])
            alive = next_value > 0  # elsewhere the health condition has no root
            a, next_c, V = grid[alive], next_c[alive], next_value[alive]

            # s'(h) V = p s(h) R u'(c'), by Newton's method in log h.
            gain = theta * frailty * V * next_c**m.gamma / (price * R * m.xi)
            log_h = np.log(gain / safe) / (1 + theta)
            for _ in range(30):
                term = frailty * np.exp(log_h)
                miss = (1 + theta) * log_h - np.log((gain + term) / safe)
                log_h = log_h - miss / (1 + theta - term / (gain + term))
                if np.abs(miss).max() < 1e-4:
                    break
            h = np.exp(log_h)
            c = next_c * (m.beta * R * (safe - frailty * h**-theta)) ** (-1 / m.gamma)

            if alive[0]:  # below the first point, the borrowing limit binds
                c = np.concatenate([c[0] * self.thrift, c])
                h = np.concatenate([h[0] * self.thrift ** (m.gamma / (1 + theta)), h])
                a = np.concatenate([np.zeros_like(self.thrift), a])
                V = np.concatenate([np.full_like(self.thrift, V[0]), V])
            value = utility(c) + m.beta * (safe - frailty * h**-theta) * V
            cash = c + price * h + a
            if not alive[0]:  # the grid folds where life is barely worth living
                kept = slice(int(np.argmin(cash)), None)
                cash, c, h, a, value = cash[kept], c[kept], h[kept], a[kept], value[kept]
            policies.append((cash, h, a))
            next_cash = income[j] + R * grid
            next_c = np.interp(next_cash, cash, c)
            next_value = np.interp(next_cash, cash, value, left=0.0)
        return policies[::-1]

    def choose(self, q: Prices, inherited: Choices | None) -> Choices:
        """Appendix B.2, steps ii and iii. Without `inherited`, this is the steady state."""
        m, R, income = self.m, 1 + q.r - self.m.delta, self.income(q)
        assets = np.zeros(AGES) if inherited is None else np.r_[0, inherited.savings[:-1]]
        h, savings = np.zeros(AGES), np.zeros(AGES)
        for j, (grid, health, saved) in enumerate(self.policies(q)):
            cash = income[j] + R * assets[j]
            h[j], savings[j] = np.interp(cash, grid, health), np.interp(cash, grid, saved)
            if inherited is None:
                assets[j + 1] = savings[j]
        survival = np.r_[(self.safe - self.frailty * np.r_[h[:-1], 1] ** -m.theta)[:-1], 0]
        if inherited is None:
            population = np.cumprod(np.r_[self.entrants(), survival[:-1] / (1 + m.g_N0)])
        else:
            population = np.r_[self.entrants(), (inherited.population * inherited.survival)[:-1]]
        c = income + R * assets - q.p * (1 - self.cover) * h - savings
        return Choices(population, assets, c, h, savings, survival)

    def entrants(self) -> float:
        last = min(self.t, len(self.m.observed_entrants) - 1)
        return self.m.observed_entrants[last] * (1 + self.m.g_N) ** (self.t - last)

    def clear(self, q: Prices, inherited: Choices | None) -> tuple[Prices, Choices, dict]:
        """Appendix B.2, steps iv to vi: the prices that the choices at `q` imply."""
        m, now = self.m, self.choose(q, inherited)
        N = now.population
        before = inherited or now._replace(population=N / (1 + m.g_N0))
        bequest = before.population @ ((1 - before.survival) * before.savings) / N.sum()
        L, K = N @ (m.efficiency * WORKS), N @ (now.assets + bequest)
        C, H = N @ now.c, N @ now.h
        goods = C + N @ now.savings - (1 - m.delta) * K

        def cost(r: float, w: float, alpha: float, A: float) -> float:
            return (r / alpha) ** alpha * (w / (1 - alpha)) ** (1 - alpha) / A

        on_goods = goods * cost(q.r, q.w, m.alpha_c, self.A_c)
        on_health = H * cost(q.r, q.w, m.alpha_h, self.A_h)
        K_c = K / (1 + m.alpha_h * on_health / (m.alpha_c * on_goods))
        L_c = L / (1 + (1 - m.alpha_h) * on_health / ((1 - m.alpha_c) * on_goods))
        r = self.A_c * m.alpha_c * (K_c / L_c) ** (m.alpha_c - 1)
        w = self.A_c * (1 - m.alpha_c) * (K_c / L_c) ** m.alpha_c
        marginal_cost = cost(r, w, m.alpha_h, self.A_h)
        p = self.markup * marginal_cost
        dividends = (now.assets + bequest) / K * (p - marginal_cost) * H
        alive = np.cumprod(np.r_[1, now.survival])
        series = {
            "price_level": p,
            "life_expectancy": 20 + 2.5 * (alive[:-1] + alive[1:]).sum(),
            "health_share": p * H / (p * H + C),
            "wapr": N[WORKS].sum() / N[~WORKS].sum(),
            "rental_rate": r,
            "wage": w,
            "gdp": goods + p * H,
            "capital": K,
            "health_labor_share": 1 - L_c / L,
        }
        pension, tax = self.tau * w * L / N[~WORKS].sum(), p * N @ (self.cover * now.h) / (w * L)
        return Prices(r, w, p, bequest, pension, tax, dividends), now, series


def _fixed_point(
    year: Year, start: Prices, inherited: Choices | None, tolerance: float
) -> tuple[Prices, Choices, dict]:
    latest: list[tuple[Prices, Choices, dict]] = []

    def miss(vector: np.ndarray) -> np.ndarray:
        latest[:] = [year.clear(Prices.unpack(vector), inherited)]
        return latest[0][0].pack() - vector

    # Only the steady state, where capital responds to prices, needs a damped first step.
    solve: Callable[..., np.ndarray] = broyden1
    damping = 0.2 if inherited is None else 1.0
    solve(miss, start.pack(), alpha=damping, f_tol=tolerance, line_search=None, maxiter=300)
    return latest[0]


def transition(parameters: Any, points: int, tolerance: float) -> dict[str, np.ndarray]:
    """The paths under the model's default options, with `points` asset levels."""
    m = SimpleNamespace(**{name: np.asarray(leaf)[()] for name, leaf in vars(parameters).items()})
    if hasattr(m, "cover"):
        observed = m.cover_scale * (m.medicare_share + m.medicaid_share)
        m.cover = np.where(m.cover < 0, observed, m.cover)
    else:
        m.pension_tax, m.cover = np.full(PERIODS, m.tau), np.zeros(PERIODS)
    r = 1.35 / m.beta - 1 + m.delta
    w = (1 - m.alpha_c) * (r / m.alpha_c) ** (m.alpha_c / (m.alpha_c - 1))
    prices = Prices(r, w, m.markup[0] / m.A_h, 0.1 * w, 5 * m.pension_tax[0] * w, 0, np.zeros(AGES))
    choices, rows = None, []
    for t in range(PERIODS):
        prices, choices, series = _fixed_point(Year(m, t, points), prices, choices, tolerance)
        rows.append(series)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
