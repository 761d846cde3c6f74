"""The two examples against sequence-jacobian and HARK."""

import functools
import tomllib

import jax
import numpy as np
import pytest

import hmjax
from hmjax import households as hh
from tests.conftest import REFERENCE, ROOT

EXAMPLES = ROOT / "docs" / "examples"
CASES = tomllib.loads((REFERENCE / "krusell_smith.toml").read_text("utf-8"))["cases"]

# HARK 0.17.2, at 1,000 points and 200,000 people. Ages 25, 45, 64, 80 by cash 0.5, 1, 2, 5, 10.
PREFERENCES = {"beta": 1.004880962644363, "rho": 4.8605098948425285}
MEDIANS = [1.1144, 1.8945, 2.4862, 2.9905, 3.5043, 4.2281, 4.9733]
CONSUMPTION = [
    [0.332959, 0.638727, 0.810429, 0.927370, 1.108835],
    [0.335673, 0.645777, 0.829203, 0.970330, 1.192397],
    [0.5, 0.715015, 0.776577, 0.952474, 1.230351],
    [0.5, 1, 1.195470, 1.608557, 2.204735],
]


@pytest.fixture(scope="module", autouse=True)
def optimisation():
    """In place of the suite's setting: at these sizes, running takes longer than compiling."""
    jax.config.update("jax_disable_most_optimizations", False)


@functools.cache
def krusell_smith(**options):
    job = hmjax.load(EXAMPLES / "krusell_smith.toml", options=options)

    @jax.jit
    def solve(p):
        solution = job.model.solve(p)
        return solution, hh.jacobians(job.model.household(p), solution.details, ["r", "w"], 300)

    return functools.cache(lambda **changes: solve(job.parameters.replace(**changes)))


@pytest.mark.parametrize(
    "case", [CASES[0], *(pytest.param(case, marks=pytest.mark.slow) for case in CASES[1:])]
)
def test_krusell_smith_equals_sequence_jacobian(case):
    solution, J = krusell_smith(**case["options"])(**case["parameters"])
    assert (solution.failure(), solution.warnings()) == (None, [])
    assert solution["beta"] == pytest.approx(case["beta"], abs=1e-10)
    entries = np.array([0, 0, 10, 50, 299]), np.array([0, 1, 10, 20, 299])
    ours = [J[output][price][entries] for output in ("savings", "c") for price in "rw"]
    np.testing.assert_allclose(np.transpose(ours), case["jacobians"], atol=1e-6, rtol=0)
    deviation = np.asarray(solution["capital"] - solution.details.means["savings"])
    np.testing.assert_allclose(deviation[[0, 1, 5, 10, 20, 50]], case["capital"], atol=1e-8, rtol=0)


def test_krusell_smith_has_its_steady_state_and_obeys_walras_law():
    solution, _ = krusell_smith(**CASES[0]["options"])()
    assert solution["constrained"] == pytest.approx(0.2107776386, abs=1e-9)
    poorest = solution.details.policies["c"][::6, 0]
    np.testing.assert_allclose(poorest, [0.2309809230, 1.6766519321], atol=1e-9, rtol=0)
    capital = np.append(0.11 / 0.035, solution["capital"])
    investment = capital[1:] - 0.975 * capital[:-1]
    np.testing.assert_allclose(solution["consumption"] + investment, solution["w"] / 0.89, 1e-8)


@pytest.mark.slow
def test_krusell_smith_says_when_its_grid_or_horizon_is_short():
    solve = krusell_smith(**CASES[0]["options"])
    assert "Too many households reach the top" in solve(a_max=10)[0].failure()
    assert "Add periods" in solve(persistence=0.995)[0].warnings()[0]


@pytest.mark.slow
@pytest.mark.parametrize("households", [0, 100_000])
def test_the_life_cycle_equals_hark(households):
    options = {"points": 1000, "households": households}
    job = hmjax.load(EXAMPLES / "life_cycle.toml", set=PREFERENCES, options=options)
    solution = jax.jit(job.model.solve)(job.parameters)
    assert (solution.failure(), solution.warnings()) == (None, [])
    ages = np.array([25, 45, 64, 80])
    np.testing.assert_allclose(solution["consumption"][ages - 25], CONSUMPTION, atol=1e-5, rtol=0)
    np.testing.assert_allclose(solution["wealth"], MEDIANS, atol=0.02, rtol=0)
