"""What the tests of the health-prices jobs share."""

import jax
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks import health_prices_baseline
from tests.conftest import REFERENCE


def reference(name):
    return pd.read_csv(REFERENCE / f"health_prices_{name}.csv", index_col=0)


def solver(job):
    """Solves at changed parameters, cold unless a guess is given."""
    compiled = jax.jit(lambda parameters, guess: job.model.solve_from(parameters, guess))
    cold = job.model.first_guess(job.parameters)

    def at(guess=cold, **changes):
        return compiled(job.parameters.replace(**changes), guess)

    return at


def assert_paths_match(solution, name):
    assert solution.failure() is None
    assert solution.warnings() == []
    for series, expected in reference(name).items():
        assert_allclose(solution[series], expected, rtol=1e-7, err_msg=series)


def assert_the_papers_algorithm_agrees(p, solution):
    assert solution.failure() is None
    for name, path in health_prices_baseline.transition(p, 3000, 1e-7).items():
        assert_allclose(solution[name], path, rtol=1e-5, err_msg=name)


def assert_goods_market_clears(p, solution):
    K, L = solution["capital"], solution["population"] @ p.efficiency
    output = (
        (1 + p.g_Ac) ** np.arange(21)
        * (K * (1 - solution["health_capital_share"])) ** p.alpha_c
        * (L * (1 - solution["health_labor_share"])) ** (1 - p.alpha_c)
    )
    investment = K[1:] - (1 - p.delta) * K[:-1]
    assert_allclose(solution["goods_consumption"][:-1] + investment, output[:-1], rtol=1e-11)
    assert_allclose(solution["investment"][:-1], investment, rtol=1e-11)


def assert_scenarios_match(job, solve, name):
    table, baseline = reference(name).fillna({"frozen": ""}), solve()
    scenarios = job.model.scenarios()
    assert [each.columns["row"] for each in scenarios] == list(table.index)
    for scenario, (_, row) in zip(scenarios, table.iterrows(), strict=True):
        solution = solve(**vars(scenario.change(job.parameters)))
        assert solution.failure() is None
        assert scenario.columns["frozen"] == row["frozen"]
        outcomes = job.model.outcomes(solution, baseline)
        for name, expected in row.drop("frozen").items():
            assert_allclose(outcomes[name], expected, atol=1e-6, err_msg=f"{scenario.name} {name}")
