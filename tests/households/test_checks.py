"""An ill-posed problem fails a check that says why, and a wrong shape raises at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax import InputError
from hmjax import households as hh
from tests.households.frail import failure

GRID, U = hh.asset_grid(0, 30, 25), hh.CRRA(2.0)
SOUND = {
    "beta": 0.9,
    "low": 0.5,
    "limit": 0.0,
    "P": np.array([[0.9, 0.1], [0.3, 0.7]]),
}


def period(ahead, x):
    cash = 1.02 * GRID + jnp.array([[x["low"]], [1.5]])
    euler = U.inverse_marginal(x["beta"] * ahead["marginal_value"])
    c, saved = hh.endogenous_grid(euler, GRID, cash, x["limit"])
    return {"savings": saved, "marginal_value": 1.02 * U.marginal(c)} | {
        name: x[name] for name in ("survival", "extra") if name in x
    }


HOUSEHOLD = hh.Household(period, GRID, lambda x: [x["P"]])
steady_state = jax.jit(lambda inputs: hh.steady_state(HOUSEHOLD, inputs))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"P": SOUND["P"].T}, "transposed"),
        ({"P": np.eye(2)}, "not unique"),
        ({"low": -0.1}, "no finite solution"),
        ({"limit": -0.2}, "below the asset grid"),
        ({"beta": 0.9803}, "top of the asset grid"),
        ({"beta": 1.05}, "patient"),
    ],
)
def test_a_steady_state_names_its_fault(change, words):
    assert failure(steady_state(SOUND)) is None
    assert words in failure(steady_state(SOUND | change))


def test_a_policy_that_cycles_has_not_converged():
    def restless(ahead, _):
        return {"savings": 0.0, "marginal_value": jnp.where(ahead["marginal_value"] > 1.5, 1, 2)}

    steady = jax.jit(lambda: hh.steady_state(hh.Household(restless, GRID)))()
    assert "policy has not converged" in failure(steady)


def test_several_solutions_of_the_euler_equation_give_nan():
    c, saved = hh.endogenous_grid(np.array([[1, 3, 0.5], [1, 2, 3]]), np.arange(3), 2.6)
    assert np.isnan([c[0], saved[0]]).all()
    assert saved[1] == pytest.approx(0.8)


def test_a_life_names_the_period_of_its_fault():
    @jax.jit
    def live(survival, assets):
        inputs = jax.tree.map(lambda each: np.stack([each] * 3), SOUND) | {"survival": survival}
        life = hh.solve_backward(HOUSEHOLD, inputs)
        start = hh.entrants(GRID, assets, [0.5, 0.5])
        return hh.follow(life, start), hh.simulate(life, start, jax.random.key(0), 100)

    for survival, assets, words in [
        ([1, 98.0, 1], 1.0, "Survival is no probability at period 1"),
        ([1, 1, 1.0], -1.0, "`start` is no distribution"),
        ([1, 1, 1.0], 30.0, "top of the asset grid at period 0"),
    ]:
        for result in live(np.array(survival), assets):
            assert words in failure(result)


@pytest.mark.slow
def test_a_calibration_says_when_its_range_holds_no_root():
    @jax.jit
    def calibrate(low, high):
        def excess(_, means):
            return means["savings"] / 2 - 1

        return hh.calibrate(HOUSEHOLD, lambda beta: SOUND | {"beta": beta}, excess, low, high)

    found = calibrate(0.8, 1 / 1.02)
    assert failure(found) is None
    assert steady_state(found.inputs).means["savings"] == pytest.approx(2, rel=1e-9)
    assert "does not rise through zero" in failure(calibrate(0.5, 0.6))
    assert "does not rise through zero" in failure(calibrate(0.97, 0.975))


def path(steady, inputs, residuals):
    return hh.equilibrium_path(HOUSEHOLD, steady, inputs, residuals, jnp.ones(3))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: hh.steady_state(HOUSEHOLD, SOUND | {"survival": 0.9}), "needs births"),
        (lambda _: hh.steady_state(HOUSEHOLD, SOUND | {"extra": np.ones(2)}), "'extra' has shape"),
        (lambda _: hh.steady_state(HOUSEHOLD, SOUND | {"P": np.ones((2, 3))}), "square"),
        (lambda _: hh.steady_state(hh.Household(period, GRID, SOUND["P"])), "as a list"),
        (lambda _: hh.steady_state(hh.Household(lambda *_: {}, GRID)), "must return"),
        (lambda _: hh.solve_backward(HOUSEHOLD, SOUND), "an entry for every period"),
        (lambda s: hh.solve_backward(HOUSEHOLD, {"bta": [0.9]}, then=s), "mean 'beta'"),
        (lambda s: hh.follow(hh.solve_backward(HOUSEHOLD, {"low": [1]}, then=s), GRID), "entrants"),
        (lambda s: hh.jacobians(HOUSEHOLD, s, ["P"], 3), "is an array"),
        (lambda s: path(s, lambda x: {"low": x}, lambda x, _: x[1:]), "2 residuals for 3"),
    ],
)
def test_bad_input_raises_while_tracing(call, words):
    with pytest.raises(InputError, match=words):
        jax.eval_shape(call, steady_state(SOUND))


def test_a_life_that_ends_in_debt_is_a_warning():
    grid = hh.asset_grid(-0.2, 30, 25)

    def borrowing(ahead, x):
        euler = U.inverse_marginal(0.9 * ahead["marginal_value"])
        c, saved = hh.endogenous_grid(euler, grid, grid + 1, x["limit"])
        return {"savings": saved, "marginal_value": U.marginal(c)}

    def warnings(last):
        plan = hh.solve_backward(hh.Household(borrowing, grid), {"limit": [-0.2, last]})
        return [check.problem for check in plan.checks if check.message()]

    assert warnings(-0.2) == ["Households end life in debt"]
    assert warnings(0.0) == []


def aiyagari(r, unit, rho, beta, natural, chain):
    z, P = chain
    grid, u = unit * hh.asset_grid(-natural * jnp.exp(z[0]) / r, 150, 30), hh.CRRA(rho)

    def saving(ahead, _):
        euler = u.inverse_marginal(beta * ahead["marginal_value"])
        c, saved = hh.endogenous_grid(euler, grid, (1 + r) * grid + unit * jnp.exp(z)[:, None])
        return {"savings": saved, "marginal_value": (1 + r) * u.marginal(c)}

    return hh.steady_state(hh.Household(saving, grid, [P]))


def test_natural_limits_solve_and_poor_units_or_chains_are_named():
    compiled, chain = jax.jit(aiyagari), hh.rouwenhorst(3, 0.9, 0.2)

    def solve(**changes):
        usual = {"r": 0.03, "unit": 1.0, "rho": 2.0, "beta": 0.95, "natural": 0.0, "chain": chain}
        return compiled(**usual | changes)

    for r in np.linspace(0.02, 0.04, 11).tolist():
        at, near = solve(r=r, natural=1.0), solve(r=r, natural=1 - 1e-8)
        assert failure(at) is None
        assert at.means["savings"] == pytest.approx(float(near.means["savings"]), abs=1e-4)
    assert failure(solve(rho=70.0, beta=0.5)) is None
    assert "larger units" in failure(solve(rho=70.0, beta=0.5, unit=5e4))
    assert not any(check.message() for check in solve().checks)
    coarse = solve(chain=hh.tauchen(3, 0.8, 0.1))
    assert any("`rouwenhorst`" in (check.message() or "") for check in coarse.checks)


def test_a_value_whose_constant_swamps_it_is_named():
    def solve(u):
        def saving(ahead, _):
            _, saved, value = hh.upper_envelope(u, ahead["value"], 100 * GRID, 100 * GRID + 1)
            return {"savings": saved, "value": value}

        return hh.solve_backward(hh.Household(saving, 100 * GRID), {"t": np.arange(2)})

    compiled = jax.jit(solve)
    assert "constant=0" in failure(compiled(hh.CRRA(6.0, 0.2)))
    assert failure(compiled(hh.CRRA(6.0, 0.0))) is None
