import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import root

from hmjax.numerics.anderson import solve_linear
from hmjax.numerics.cohort_jacobian import Spacing, inverse_jacobian
from hmjax.numerics.cohorts import Unknowns, by_year, lifetimes, years_lived
from hmjax.numerics.transition import PATIENCE, solve_path
from tests.numerics.saving_economy import SavingEconomy, first_guess, saving_economy

YEARS, AGES, BETA, ALPHA = 240, 24, 0.97, 0.3
LABOUR = 1.0 * (np.arange(AGES) < 16)
RISING = 1 + 0.5 * np.clip((np.arange(YEARS) - 110) / 20, 0, 1)
NOWHERE = np.zeros((2, YEARS), bool)
WEIGHTS = np.random.default_rng(0).normal(size=(2, YEARS))


class StuckEconomy(SavingEconomy):
    stuck: jax.Array  # marks the prices whose market never clears

    def implied_prices(self, totals, prices):
        return jnp.where(self.stuck, prices + 1, super().implied_prices(totals, prices))


@jax.jit
def compiled(beta, productivity, stuck):
    def weighted(beta, productivity):
        economy = StuckEconomy(**vars(saving_economy(beta, productivity, AGES)), stuck=stuck)
        found = solve_path(economy, first_guess(YEARS, AGES), Spacing(years=3, births=20))
        return jnp.sum(WEIGHTS * found.unknowns.prices), found

    return jax.grad(weighted, (0, 1), has_aux=True)(beta, productivity)


def solved(beta, productivity, stuck=NOWHERE):
    """The reverse-mode gradient of a weighted sum of prices, and the path."""
    return jax.device_get(compiled(beta, productivity, stuck))


def capital_supplied(prices, beta=BETA):
    """Cohort by cohort, from the closed form of log utility."""
    capital = np.zeros(prices.shape[1], prices.dtype)
    for birth in range(1 - AGES, len(capital)):
        R, wage = np.exp(prices[:, np.clip(birth + np.arange(AGES), 0, len(capital) - 1)])
        assets, compound = 0.0, np.cumprod(R) / R[0]
        first = np.sum(wage * LABOUR / compound) / np.sum(beta ** np.arange(AGES))
        for age in range(AGES):
            if 0 <= birth + age < len(capital):
                capital[birth + age] += assets
            assets = R[age] * assets + wage[age] * LABOUR[age] - first * beta**age * compound[age]
    return capital


def first_consumption(prices):
    """In logs, for every cohort."""
    R, wage = np.exp(prices[:, years_lived(prices.shape[1], AGES)])
    wealth = np.sum(wage * LABOUR[:, None] * R[0] / np.cumprod(R, axis=0), axis=0)
    return np.log(wealth / np.sum(BETA ** np.arange(AGES)))[None, None]


def marginal_products(k, productivity):
    output = productivity * k**ALPHA
    return np.log([1 + ALPHA * output / k, (1 - ALPHA) * output])


def miss(prices, productivity):
    return prices - marginal_products(capital_supplied(prices) / LABOUR.sum(), productivity)


def test_windows_and_years_line_up():
    path = jnp.arange(4.0)
    assert lifetimes(path, 3).T.tolist() == [
        [0, 0, 0], [0, 0, 1], [0, 1, 2], [1, 2, 3], [2, 3, 3], [3, 3, 3]
    ]  # fmt: skip
    assert by_year(lifetimes(path, 3)).tolist() == [[0, 1, 2, 3]] * 3


def test_markets_clear_when_worked_out_cohort_by_cohort():
    _, found = solved(BETA, RISING)
    assert not found.stall.any()
    assert np.abs(miss(np.asarray(found.unknowns.prices), RISING)).max() < 1e-10


def test_the_path_runs_between_the_two_steady_states():
    _, found = solved(BETA, RISING)
    for end in (0, -1):
        steady = root(lambda x, end=end: miss(x[:, None], RISING[end]).ravel(), [0.1, 0.1])
        assert_allclose(found.unknowns.prices[:, end], steady.x, atol=1e-6)
    assert np.abs(found.end_miss).max() < 1e-6


def test_a_short_horizon_shows_at_its_end_while_the_interior_clears():
    _, found = solved(BETA, np.interp(np.arange(YEARS), [230, 238], [1.0, 1.5]))
    assert not found.stall.any()
    assert np.abs(found.end_miss[:, 0]).max() < 1e-9
    assert np.abs(found.end_miss[:, 1]).max() > 1e-2


def test_gradient_equals_finite_differences():
    (to_beta, to_productivity), _ = solved(BETA, RISING)
    direction, step = np.random.default_rng(1).normal(size=YEARS), 1e-5

    def weighted(size):
        _, found = solved(BETA + size, RISING + size * direction)
        return np.sum(WEIGHTS * found.unknowns.prices)

    difference = (weighted(step) - weighted(-step)) / (2 * step)
    assert_allclose(to_beta + to_productivity @ direction, difference, rtol=1e-6)


def test_an_undefined_economy_stops_at_once_and_names_the_year():
    productivity = RISING.copy()
    productivity[50] = -1.0
    (to_beta, _), found = solved(BETA, productivity)
    assert found.evaluations == 1
    assert np.argwhere(found.stall != 0).tolist() == [[0, 50]]
    assert np.isnan(to_beta)


def test_a_stall_stops_early_and_names_the_market_and_the_years():
    stuck = NOWHERE.copy()
    stuck[1, 60:63] = True
    _, found = solved(BETA, RISING, stuck)
    assert found.evaluations <= 2 * PATIENCE
    assert np.argwhere(found.stall != 0).tolist() == [[1, 60], [1, 61], [1, 62]]


def test_with_every_cohort_and_year_the_jacobian_is_exact():
    years, productivity = 12, RISING[105:117]
    start = first_guess(years, AGES).prices.ravel()
    prices = root(lambda x: miss(x.reshape(2, -1), productivity).ravel(), start, tol=1e-13).x
    steps = prices + 1e-20j * np.eye(2 * years)
    exact = np.array([miss(x.reshape(2, -1), productivity).imag.ravel() for x in steps]).T / 1e-20

    prices = prices.reshape(2, -1)
    choices = first_consumption(prices)
    totals = np.stack([capital_supplied(prices), np.full(years, LABOUR.sum())])
    inverse = jax.jit(inverse_jacobian, static_argnums=3)(
        saving_economy(BETA, productivity, AGES), Unknowns(prices, choices), totals, Spacing(1, 1)
    )
    product = [np.ravel(inverse(column.reshape(2, -1))) for column in exact.T]
    assert_allclose(product, np.eye(2 * years), atol=1e-9)
    move = np.random.default_rng(0).normal(size=prices.shape)
    replanned = first_consumption(prices + 1e-20j * move).imag / 1e-20
    assert_allclose(inverse.replanning(move), replanned, atol=1e-12)


@jax.jit
def linear(matrix, right_side):
    return solve_linear(lambda x: matrix @ x, lambda x: x, right_side)


@pytest.mark.parametrize("scale", [0.0, 1e-12, 1e12])
def test_linear_solve_is_exact_at_any_scale(scale):
    rng = np.random.default_rng(2)
    matrix, right_side = np.eye(30) + 0.05 * rng.normal(size=(30, 30)), rng.normal(size=30)
    expected = scale * np.linalg.solve(matrix, right_side)
    assert_allclose(linear(matrix, scale * right_side), expected, atol=1e-7 * scale)


def test_linear_solve_gives_nan_rather_than_an_unconverged_answer():
    assert np.isnan(linear(np.diag(np.arange(30.0)), np.ones(30))).all()
