"""health-rbc against the thesis's own method, at Table 1: time and Euler errors for both."""

import jax

from benchmarks import health_rbc_baseline as baseline
from benchmarks.timing import Measurement, timed
from hmjax.models.health_rbc import HealthRBC, HealthRBCParameters
from hmjax.models.health_rbc.policy import Policy
from hmjax.models.health_rbc.simulation import euler_errors, simulate

PATHS = 100


def run(quick: bool) -> list[Measurement]:
    model, p = HealthRBC(), HealthRBCParameters()
    years, repeats = (100, 2) if quick else (1000, 5)

    @jax.jit
    def solve(p: HealthRBCParameters) -> Policy:
        return model.solve_household(p, model.first_guess(p))[1]

    @jax.jit
    def errors_of(policy: Policy) -> jax.Array:
        paths = simulate(policy, jax.random.normal(model.key, (model.burn_in + years, 2, PATHS)))
        return euler_errors(policy, paths.select(slice(model.burn_in, None)))

    ours, theirs = timed(lambda: solve(p), repeats), timed(lambda: baseline.solve(p), repeats)
    errors = errors_of(ours.result)
    grid_errors = baseline.euler_errors(p, theirs.result, years * PATHS)
    gain = float(grid_errors.mean() / errors.mean())
    return [
        Measurement("simulated periods", years * PATHS),
        Measurement("mean Euler error", float(errors.mean()), at_most=1e-5),
        Measurement("largest Euler error", float(errors.max()), at_most=1e-3),
        Measurement("grid search: mean Euler error", float(grid_errors.mean())),
        Measurement("grid search: largest Euler error", float(grid_errors.max())),
        Measurement(
            "grid search: last change in value",
            float(theirs.result.change),
            at_most=baseline.TOLERANCE,
        ),
        Measurement("accuracy over grid search", gain, "x", at_least=1000),
        Measurement("solve", ours.best, "s"),
        Measurement("grid search: solve", theirs.best, "s"),
        Measurement("speed over grid search", theirs.best / ours.best, "x", at_least=1),
        Measurement("compile", ours.first - ours.best, "s"),
        Measurement("grid search: compile", theirs.first - theirs.best, "s"),
    ]
