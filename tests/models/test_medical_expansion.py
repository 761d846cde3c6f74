from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import hmjax
from hmjax.models.medical_expansion import (
    MedicalExpansion,
    MedicalParameters,
    balanced_growth,
    household,
    thresholds,
)
from hmjax.models.medical_expansion.parameters import PRINTED
from tests.conftest import REFERENCE, ROOT

# One long horizon serves every test: no period depends on later ones.
MODEL = MedicalExpansion(periods=40)
solve = jax.jit(MODEL.solve)
cash_thresholds = jax.jit(thresholds)

UNUSUAL = [
    {"beta": 0.9, "R": 2.2},
    {"sigma": 2.9, "xi": 0.4, "b": 560, "zeta": 0.5},  # the rich spend nearly all on health
    {"q_h": 0.1, "epsilon": 20},  # no period in phase 2
    {"phi_h": 4, "gamma_h": 0.3, "lambda_h": 3, "q_h": 0.3},  # every health variety innovates
    {"zeta": 0.25, "initial_life_expectancy": 50, "alpha_h": 0.4, "epsilon": 0.1},
]


@jax.jit
def choose(par, cash, price):
    return household.plan(par, cash, price, household.search(par, cash, price))


def numbers(par):
    return {name: float(value) for name, value in vars(par).items()}


def utility(x, cash, price, consumption, basic, modern):
    """Eq. 1, straight from the goods bought."""
    nu = ((2 - x["initial_life_expectancy"] / 40) ** (-1 / x["xi"]) - 1) ** (1 / x["zeta"])
    psi = 1 - (1 + modern + (nu + basic) ** x["zeta"]) ** -x["xi"]
    saving = cash - consumption - basic - price * modern
    young, old = (
        np.maximum(c, 1e-30) ** (1 - x["sigma"]) / (1 - x["sigma"]) + x["b"]
        for c in (consumption, x["R"] * saving)
    )
    return np.where(saving > 0, (1 - x["beta"]) * young + x["beta"] * psi * old, -1e30)


def brute_force(x, cash, price):
    """Shares of cash for consumption and the two health goods: a grid, then local searches."""

    def loss(shares):
        consumption, basic, modern = cash * np.asarray(shares)
        return -utility(x, cash, price, consumption, basic, modern / price)

    health = np.append(0, np.geomspace(1e-3, 0.95, 45))
    grid = np.stack(np.meshgrid(np.linspace(0.01, 0.995, 150), health, health, indexing="ij"))
    losses = loss(grid)
    starts = [grid[:, losses[:, 0, 0].argmin(), 0, 0]]
    starts.append(grid[:, :, 3:].reshape(3, -1)[:, losses[:, 3:].argmin()])
    starts.append(grid.reshape(3, -1)[:, losses.argmin()])
    options = {"xatol": 1e-9, "fatol": 1e-13}
    polished = [
        minimize(lambda s: loss(np.abs(s)), start, method="Nelder-Mead", options=options)
        for start in starts
    ]
    best = min(polished, key=lambda each: each.fun)
    return np.abs(best.x), -best.fun


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("refit", "medical-expansion"),
        ("printed", ROOT / "configs" / "medical_expansion_printed.toml"),
    ],
)
def test_matches_the_reference_paths(name, job):
    reference = pd.read_csv(REFERENCE / f"medical_expansion_{name}_paths.csv", index_col="year")
    par = hmjax.load(job).parameters
    assert numbers(par) == numbers(MedicalParameters(**(PRINTED if name == "printed" else {})))
    solution = solve(par)
    assert solution.ok and solution.warnings() == []
    assert solution.order[:10] == tuple(reference)
    for column in reference:
        np.testing.assert_allclose(solution[column][:6], reference[column], rtol=1e-7)
    assert solution["takeoff_year"].tolist() == [1860, 1940]


@pytest.mark.parametrize(
    ("values", "years", "shares"), [(PRINTED, 11.90, (0.24, 0.21)), ({}, 3.31, (0.44, 0.42))]
)
def test_decompositions(values, years, shares):
    solution = solve(MedicalParameters(**values))
    assert solution["modern_years"][5] == pytest.approx(years, abs=0.005)
    np.testing.assert_allclose(solution["demand_share"], shares, atol=0.005)


def test_thresholds():
    par, one = MedicalParameters(**PRINTED), np.float64(1)
    assert cash_thresholds(par, one)[0] == pytest.approx(0.21988678, abs=1e-8)
    closed_forms = [0.00594833, 0.34027572]
    np.testing.assert_allclose(cash_thresholds(par.replace(beta=1), one), closed_forms, atol=1e-8)
    # The first unit of spending only gains at the paper's higher, local threshold.
    around = 0.24752497 + np.array([-1e-8, 1e-8])
    below, above = jax.jit(household.plan)(par, around, one, 0.0).gain
    assert below < 0 < above


@pytest.mark.parametrize("values", [PRINTED, {}, *UNUSUAL])
def test_choice_equals_brute_force_on_both_sides_of_each_takeoff(values):
    par = MedicalParameters(**values)
    solution = solve(par)
    price = np.float64(solution.details.start.shadow_price)
    for takeoff, threshold in enumerate(np.asarray(solution["takeoff_cash"])):
        for side in (0.99, 1.01):
            cash = side * threshold
            plan = jax.device_get(choose(par, cash, price))
            shares, best = brute_force(numbers(par), cash, price)
            ours = np.array([plan.consumption, plan.basic, price * plan.modern]) / cash
            reached = utility(numbers(par), cash, price, plan.consumption, plan.basic, plan.modern)
            assert reached >= best - 1e-11 * abs(best)
            np.testing.assert_allclose(ours, shares, atol=2e-5)
            assert (ours[1 + takeoff :].sum() > 0) == (side > 1)


@pytest.mark.parametrize("values", UNUSUAL)
def test_equilibrium_conditions_hold_far_from_the_defaults(values):
    par = MedicalParameters(**values)
    x, solution = numbers(par), solve(par)
    assert all(np.all(np.abs(check.miss[:6]) <= check.tolerance) for check in solution.checks[:2])
    s = {name: np.asarray(solution[name])[:6] for name in solution.order[:20]}
    is_open = s["phase"] == 3
    assert is_open[-1]

    power = 1 + 1 / x["epsilon"]
    l_h = s["health_labor"]
    l_f = (1 - l_h**power) ** (1 / power)
    wages, outputs = {}, {}
    for j, p, l, q in (
        ("f", 1, l_f, s["quality_final"]),
        ("h", s["price"], l_h, s["quality_health"]),
    ):
        alpha, gamma, phi = (x[f"{name}_{j}"] for name in ("alpha", "gamma", "phi"))
        per_worker = q * (p * alpha**2 / x["R"]) ** (alpha / (1 - alpha))
        wages[j], outputs[j] = (1 - alpha) * p * per_worker, per_worker * l
        profit = (1 - alpha) / alpha * (p * alpha**2 / x["R"] ** alpha) ** (1 / (1 - alpha))
        eq_29 = phi ** (1 / (1 - gamma)) * (gamma * profit) ** (gamma / (1 - gamma))
        growth = 1 + (x[f"lambda_{j}"] - 1) * eq_29 / np.maximum(l, eq_29)
        np.testing.assert_allclose((q[1:] / q[:-1])[is_open[1:]], growth[1:][is_open[1:]])
    np.testing.assert_allclose(s["modern_health"], outputs["h"])
    np.testing.assert_allclose(solution["employment_share"][:6], l_h / (l_f + l_h))
    sold = s["price"] * outputs["h"]
    np.testing.assert_allclose(s["health_share"], sold / (sold + outputs["f"]))
    wage_ratio = wages["h"] / wages["f"]
    np.testing.assert_allclose((l_h / l_f)[is_open], wage_ratio[is_open] ** x["epsilon"])
    bequests = x["R"] * s["saving"] * (2 - s["life_expectancy"] / 40)
    np.testing.assert_allclose(
        s["cash"][1:], (wages["f"] * l_f + wages["h"] * l_h)[1:] + bequests[:-1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("values", [{}, UNUSUAL[3]])
def test_perfect_mobility_equalises_wages_and_is_the_limit_of_imperfect(values):
    par = MedicalParameters(**values)
    solution, slopes = perfectly_mobile(par)
    assert solution.ok and solution["phase"][-1] == 3
    _, _, final, health = solution.details.market
    np.testing.assert_allclose(health.wage[-1], final.wage[-1])
    np.testing.assert_allclose(solution["employment_share"], solution["health_labor"])
    assert slopes.epsilon == 0

    def limit(step):
        return np.asarray(solve(par.replace(epsilon=1e12, b=par.b + step))["employment_share"][:6])

    np.testing.assert_allclose(solution["employment_share"], limit(0), rtol=1e-8)
    assert float(slopes.b) == pytest.approx((limit(1e-3) - limit(-1e-3))[-1] / 2e-3, rel=1e-5)


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def perfectly_mobile(par):
    def share(par):
        solution = MedicalExpansion(mobility="perfect").solve(par)
        return solution["employment_share"][-1], solution

    return jax.grad(share, has_aux=True)(par)[::-1]


def test_the_innovating_share_stops_at_its_cap():
    innovating = np.asarray(solve(MedicalParameters(**UNUSUAL[3]))["innovating_health"])
    assert innovating.max() == 1


@pytest.mark.parametrize("values", [PRINTED, {}])
def test_the_path_converges_to_balanced_growth(values):
    solution = solve(MedicalParameters(**values))
    last = {name: float(solution[name][-1]) for name in solution.order[:20]}
    spending = last["price"] * last["modern_health"]
    reached = [
        last["price"],
        spending / (spending + last["saving"]),
        last["consumption"] / last["cash"],
        last["health_labor"],
        last["health_share"],
        (last["cash"] / solution["cash"][-2]) ** (1 / 40) - 1,
    ]
    np.testing.assert_allclose(solution["balanced_growth"], reached, rtol=1e-6)


def test_balanced_shares_at_a_price_of_one():
    path = jax.jit(balanced_growth.at_price)(MedicalParameters(**PRINTED), 1.0)
    assert (path.theta_e, path.theta_c) == pytest.approx((0.93293284, 0.22021566), abs=1e-8)


@pytest.mark.parametrize(("values", "cause"), [({"xi": 1.2}, "xi ="), ({"lambda_h": 2}, "stable")])
def test_a_missing_balanced_path_is_blank_and_explained(values, cause):
    solution = solve(MedicalParameters(**values))
    assert np.isnan(solution["balanced_growth"]).all()
    assert any(cause in warning for warning in solution.warnings())


def test_a_market_that_cannot_clear_is_reported():
    par = MedicalParameters(b=79, zeta=0.756, lambda_f=87, lambda_h=47, q_h=0.6)
    assert solve(par).failure().startswith("The market for modern health care does not clear")


def test_takeoff_dates_move_smoothly_and_agree_with_the_years():
    qualities = np.geomspace(0.002, 0.1, 30)
    solutions = [solve(MedicalParameters(q_h=q_h)) for q_h in qualities]
    dates, years = (
        np.array([s[name] for s in solutions]) for name in ("takeoff_date", "takeoff_year")
    )
    assert len(set(years[:, 1])) >= 4
    assert ((years - 40 <= dates) & (dates < years)).all()
    assert (np.diff(dates[:, 1]) <= 0).all() and np.diff(dates[:, 1]).min() > -20


def summary(solution, xp=np):
    """A random weighted sum of the results to 2020, tamed where they are large."""
    names = (
        *solution.order[:10],
        "modern_years",
        "takeoff_date",
        "demand_share",
        "balanced_growth",
    )
    flat = xp.concatenate([solution[name][:6] for name in names])
    return xp.nansum(np.random.default_rng(0).normal(size=flat.size) * xp.arcsinh(flat))


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})  # it runs four times
def gradient(par):
    return jax.grad(lambda p: summary(MedicalExpansion().solve(p), jnp))(par)


@pytest.mark.parametrize("values", [PRINTED, UNUSUAL[0], UNUSUAL[3], {"q_h": 0.005}])
def test_gradient_equals_finite_differences(values):
    par = MedicalParameters(**values)
    exact = numbers(gradient(par))
    x = numbers(par)
    # Balanced growth exists only while sigma and xi move together.
    moves = [{name: x[name]} for name in x if name not in ("sigma", "xi")] + [{"sigma": 1, "xi": 1}]
    for move in moves:
        up, down = (
            summary(jax.device_get(solve(par.replace(**{n: x[n] + s * move[n] for n in move}))))
            for s in (1e-7, -1e-7)
        )
        slope = sum(exact[name] * size for name, size in move.items())
        assert slope == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-6), move


@pytest.mark.parametrize(
    ("start", "years"),
    [
        ({}, [1860, 1940]),
        ({"q_h": 0.1}, [1860, 1860]),
        ({"b": 450}, [1820, 1900]),
        ({"b": 55, "q_h": 0.002}, [1900, 2100]),
    ],
)
def test_estimation_meets_every_target_even_if_the_takeoffs_must_move(start, years):
    free = hmjax.load("medical-expansion").spec.model_dump(exclude_none=True)["estimate"]["free"]
    assert {name: given["start"] for name, given in free.items()} == PRINTED
    assert solve(MedicalParameters(**PRINTED | start))["takeoff_year"].tolist() == years
    for name, value in start.items():
        free[name]["start"] = value
    record = hmjax.estimate(hmjax.load("medical-expansion", estimate={"free": free})).record
    assert record["loss"] < 1e-10
    estimates = {name: found["estimate"] for name, found in record["parameters"].items()}
    solution = solve(MedicalParameters(**estimates))
    assert solution["takeoff_year"].tolist() == [1860, 1940]
    assert solution["life_expectancy"][5] == pytest.approx(66.22)
    assert solution["income_growth"] == pytest.approx(20.69)


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_first_order_optimizers_meet_every_target(optimizer):
    job = hmjax.load("medical-expansion", estimate={"optimizer": optimizer})
    assert hmjax.estimate(job).record["loss"] < 1e-10
