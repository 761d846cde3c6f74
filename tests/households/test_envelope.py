"""The upper envelope against a search over every saving, and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax import InputError
from hmjax import households as hh
from hmjax.households.thresholds import Options, thresholds
from tests.households.frail import failure

GRID, CASH = np.linspace(0, 20, 401), np.linspace(0.6, 20, 150)
FINE = np.linspace(0, 20, 40_001)


@jax.jit
def envelope(worth, rho, floor):
    return hh.upper_envelope(hh.CRRA(rho), worth, GRID, CASH, floor)


def utility(c, rho):
    return np.log(c) if rho == 1 else (c ** (1 - rho) - 1) / (1 - rho)


def floors(saved, rho, seed):
    bills = np.random.default_rng(seed).uniform(0, 12, (6, 1))
    return 1.5 * utility(np.maximum(saved + 2 - bills, 1.5), rho).mean(0)


SHAPES = {
    "concave": lambda a, rho, _: utility(a + 1, rho),
    "floors": floors,
    "means test": lambda a, rho, _: utility(a + 1 + 3 * (a <= 4 + 1e-9), rho),
    "waves": lambda a, rho, seed: utility(a + 2 + np.sin((2 + seed) * a), rho),
    "worthless": lambda a, *_: 0 * a,
    "forbidden debt": lambda a, rho, _: np.where(a < 0.5 - 1e-9, -np.inf, utility(a + 1, rho)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rho", "seed"), [(0.5, 0), (1.0, 1), (3.0, 2)])
def test_no_saving_is_better_than_the_one_found(shape, rho, seed):
    def worth(saved):
        return SHAPES[shape](saved, rho, seed)

    c, saved, value = map(np.asarray, envelope(worth(GRID), rho, 0.0))

    def search(choices):
        left = CASH[:, None] - choices
        flow = np.where(left > 0, utility(np.maximum(left, 1e-9), rho), -np.inf)
        return (flow + worth(choices)).max(1)

    # The worth of a tenth of a step in cash, and what a step can hide at a peak of the worth.
    best = search(FINE)
    slack = 5e-3 * c**-rho + (best - search(GRID)) * (shape == "waves") + 1e-12
    assert np.all(best - (utility(c, rho) + worth(saved)) < slack)
    assert np.all(np.abs(value - best) < slack)


def test_the_thresholds_pick_the_best_point_of_the_grid_for_any_worth():
    rng, grid = np.random.default_rng(0), GRID[::5]
    steps = rng.exponential(size=(60, len(grid))) * (rng.random((60, len(grid))) < 0.1)
    worth = utility(grid + 1 + np.cumsum(steps * rng.choice([-0.1, 1], steps.shape), 1) + 2, 2.0)
    passed = jax.jit(thresholds)(Options(hh.CRRA(2.0), worth, grid, 0.0)).cash
    found = (np.asarray(passed)[:, None] <= CASH[:, None]).sum(-1)
    left = CASH[:, None] - grid
    values = np.where(left > 0, utility(np.maximum(left, 1e-9), 2.0), -np.inf) + worth[:, None]
    np.testing.assert_array_equal(found, values.argmax(-1))
    assert (np.diff(found) > 3).sum() > 30


def test_saving_leaves_the_floor_however_much_it_is_worth():
    c, saved, _ = envelope(50 * GRID, 2.0, 0.5)
    np.testing.assert_allclose(c, 0.5, atol=1e-12)
    np.testing.assert_allclose(saved, CASH - 0.5, atol=1e-12)
    assert np.isnan(envelope(np.where(GRID == 3, np.nan, GRID), 2.0, 0.0)).all()


@pytest.mark.parametrize("floor", [2.0, 2.7, 3.3])
def test_a_jump_lies_where_it_would_if_any_amount_could_be_saved(floor):
    # With an income of 1, saving (cash - 1) / 2 beats the floor from this much cash on.
    jump, grid = 2 * floor - 1 + 2 * np.sqrt(floor * (floor - 1)), np.linspace(0, 20, 41)
    worth, cash = np.log(np.maximum(grid + 1, floor)), jump + np.array([-2e-3, 2e-3])
    _, saved, _ = jax.jit(hh.upper_envelope)(hh.CRRA(1.0), worth, grid, cash)
    np.testing.assert_allclose(saved, [0, (cash[1] - 1) / 2], atol=0.01)


def two_periods(floor, grid, method):
    """Log utility, an income of 1, and no discounting."""
    u = hh.CRRA(1.0)

    def period(ahead, x):
        cash = jnp.maximum(grid + 1, x["floor"])
        if method == "envelope":
            _, saved, value = hh.upper_envelope(u, ahead["value"], grid, cash)
            return {"savings": saved, "value": value}
        c, saved = hh.endogenous_grid(u.inverse_marginal(ahead["marginal_value"]), grid, cash)
        above = grid + 1 > x["floor"] if method == "indicator" else 1
        return {"savings": saved, "marginal_value": u.marginal(c) * above}

    return hh.solve_backward(hh.Household(period, grid), {"floor": jnp.full(2, floor)})


@pytest.mark.slow
def test_mean_saving_has_the_slope_of_the_jump_that_a_floor_makes():
    # Saving a / 2 beats the floor from a = 2 floor - 2 + 2 sqrt(floor (floor - 1)) on.
    grid = np.linspace(0, 40, 801)

    def saving(floor):
        life = two_periods(floor, grid, "envelope")
        return jnp.trapezoid(life.policies["savings"][0], grid), life.policies["savings"][0, 600]

    found = jax.jit(jax.value_and_grad(saving, has_aux=True))
    for floor in (2.0, 2.013, 3.3):
        (total, at_30), slope = found(floor)
        root = np.sqrt(floor * (floor - 1))
        jump, moves = 2 * floor - 2 + 2 * root, 2 + (2 * floor - 1) / root
        assert at_30 == pytest.approx(15, abs=1e-3)
        assert total == pytest.approx((40**2 - jump**2) / 4, rel=1e-4)
        assert slope == pytest.approx(-jump / 2 * moves, rel=0.02)  # a step is 1.5% of the jump


@pytest.mark.parametrize("method", ["indicator", "usual"])
def test_endogenous_points_under_a_floor_fail_and_name_the_remedy(method):
    life = jax.jit(lambda: two_periods(2.0, np.linspace(0, 20, 41), method))()
    assert "`upper_envelope`" in failure(life)


def test_saving_that_is_worthless_only_at_first_gives_nan():
    assert np.isnan(hh.endogenous_grid(np.array([np.inf, 2, 3]), np.arange(3), 4.0)).all()


def test_a_worth_off_the_grid_raises():
    with pytest.raises(InputError, match="the worth of saving each"):
        hh.upper_envelope(hh.CRRA(2.0), np.zeros(4), GRID, CASH)


@pytest.mark.slow
def test_an_infinite_life_on_values_alone_agrees_with_endogenous_points():
    grid, u, (z, P) = hh.asset_grid(0, 30, 150, 1), hh.CRRA(2.0), hh.rouwenhorst(2, 0.8, 0.3)
    cash = 1.02 * grid + jnp.exp(z)[:, None]

    def by_values(ahead, x):
        _, saved, value = hh.upper_envelope(u, x["beta"] * ahead["value"], grid, cash)
        return {"savings": saved, "value": value}

    def by_euler(ahead, x):
        euler = u.inverse_marginal(x["beta"] * ahead["marginal_value"])
        c, saved = hh.endogenous_grid(euler, grid, cash)
        return {"savings": saved, "marginal_value": 1.02 * u.marginal(c)}

    def solved(period):
        return jax.jit(lambda: hh.steady_state(hh.Household(period, grid, [P]), {"beta": 0.94}))()

    ours, theirs = solved(by_values), solved(by_euler)
    assert failure(ours) is None
    assert ours.means["savings"] == pytest.approx(float(theirs.means["savings"]), rel=3e-3)
