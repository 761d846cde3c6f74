"""A household's problem in the health-prices model, maximised directly from its definition."""

import numpy as np
from scipy.optimize import minimize

AGES = 16


def best_plan(parameters, solution, t, j, cash, last=AGES - 1):
    """Value, consumption, health care and savings at age j, for a life that ends at `last`."""
    p = {name: np.asarray(leaf) for name, leaf in vars(parameters).items()}
    dated = [name for name, each in solution.series.items() if each.values.shape[:1] == (21,)]
    now = {name: np.asarray(solution[name][t]) for name in dated}
    tax = p["tau"] if "tau" in p else p["pension_tax"][t] + now["health_tax"]
    price = now["price_level"] * (1 - now.get("cover", 0) * (np.arange(j, last) >= 9))
    R = 1 + now["rental_rate"] - p["delta"]
    pay = np.where(np.arange(AGES) < 9, now["wage"] * p["efficiency"] * (1 - tax), 0)
    pay[9:] = now["pension"]
    dividends = (now["assets"] + now["bequest"]) / now["capital"] * now["profit"]
    income = np.r_[cash, (pay + R * now["bequest"] + dividends)[j + 1 : last + 1]]
    zeta = p["zeta_1950"] * (1 + p["g_zeta"]) ** t
    level = p["z"] * (1 + p["g_z"]) ** t * np.exp(p["log_phi"]) * zeta ** p["theta"]
    ages, n = slice(j, last), last - j
    safe = 1 - p["accidental"][min(t, 13), ages]

    def plans(x):
        """Each row of x holds log health care, then savings, by age."""
        h, savings, none = np.exp(x[:, :n]), x[:, n:], np.zeros((len(x), 1))
        spent = np.hstack([price * h + savings, none])
        c = income + R * np.hstack([none, savings]) - spent
        survival = safe - 1 / (level[ages] * h ** p["theta"][ages])
        discount = p["beta"] * np.where(survival.real > 0, survival, 0)
        weights = np.cumprod(np.hstack([none + 1, discount]), axis=1)
        c = np.where(c.real > 1e-3, c, 1e-3)
        utility = p["chi"] + p["xi"] * c ** (1 - p["gamma"]) / (1 - p["gamma"])
        return np.sum(weights * utility, axis=1), c, h

    def gradient(x):  # by complex steps, which are exact to rounding
        return plans(x + 1e-30j * np.eye(len(x)))[0].imag * 1e30

    x = np.r_[np.log(0.1 * income[:n] / price), np.zeros(n)]
    if n:
        scale = -1 / p["chi"]
        x = minimize(
            lambda x: scale * plans(x[None])[0][0],
            x,
            jac=lambda x: scale * gradient(x),
            bounds=[(-25, 5)] * n + [(0, None)] * n,
            method="SLSQP",
            options={"ftol": 1e-14, "maxiter": 1000},
        ).x
        # The value is too flat in some choices for SLSQP to finish them. It may stop just short
        # of the borrowing limit; a saving that belongs off the limit is freed again by its slope.
        x[n:] = np.where(x[n:] < 1e-5, 0, x[n:])
        for _ in range(40):
            free = np.r_[np.ones(n, bool), (x[n:] > 1e-9) | (gradient(x)[n:] > 0)]
            steps = 1e-6 * np.eye(2 * n)[free]
            hessian = np.array([gradient(x + h) - gradient(x - h) for h in steps])[:, free] / 2e-6
            trial = x.copy()
            trial[free] -= np.clip(np.linalg.lstsq(hessian, gradient(x)[free])[0], -1, 1)
            trial[n:] = np.where(free[n:], np.maximum(trial[n:], 0), 0)
            before, after = plans(np.array([x, trial]))[0]
            if after < before - 1e-13 * abs(before) or np.abs(trial - x).max() < 1e-11:
                break
            x = trial
    value, c, h = (each[0] for each in plans(x[None]))
    return value, c[0], h[0] if n else 0.0, x[n] if n else 0.0
