from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import hmjax
from benchmarks import fiscal_projection_baseline as plain_loop
from hmjax.models import folder
from hmjax.models.fiscal_projection import FiscalProjection
from tests.conftest import ROOT

dashboard = jax.jit(FiscalProjection().solve)
notebook = jax.jit(FiscalProjection(closure="notebook").solve)
compile_quickly = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@pytest.fixture(scope="module")
def par():
    return hmjax.load("fiscal-projection").parameters


def at(solution, name, year):
    return float(np.asarray(solution[name])[year - 2021])


def test_matches_the_authors_output(par, third_party):
    authors = pd.read_csv(third_party("reference/fiscal_projection_authors_output.csv"))
    solution = dashboard(par)
    assert solution.series["gdp"].axes[0].labels == tuple(authors.pop("year"))
    assert solution.order[:16] == (*authors, "debt_to_gdp", "health_share")
    for name in authors:
        np.testing.assert_allclose(solution[name], authors[name], rtol=2e-4, err_msg=name)


@pytest.mark.parametrize(
    ("solve", "debt", "share", "tolerance"),
    [(dashboard, (1.352, 2.711), 0.312, 1e-3), (notebook, (1.35, 2.81), 0.299, 5e-3)],
)
def test_headline_figures(par, solve, debt, share, tolerance):
    solution = solve(par)
    found = [at(solution, "debt_to_gdp", year) for year in (2032, 2052)]
    assert found == pytest.approx(debt, abs=tolerance)
    assert at(solution, "health_share", 2072) == pytest.approx(share, abs=5e-4)


def test_bundled_participation_gives_the_published_employment(par):
    employed = pd.read_csv(folder("fiscal-projection") / "data" / "employment_thousands.csv")
    solution = dashboard(par)
    np.testing.assert_allclose(solution["employment"], employed["employed"] / 1e3, rtol=1e-10)
    assert solution.ok and solution.warnings() == []


def test_the_old_work_too_at_their_own_rate(par):
    older = par.replace(population=par.population.at[31, 8].add(1000))  # men of 65-84, in 2052
    added = at(dashboard(older), "employment", 2052) - at(dashboard(par), "employment", 2052)
    assert added == pytest.approx(0.252845, abs=1e-5)


def test_the_notebook_job_uses_the_notebooks_own_budget(par):
    solution = notebook(hmjax.load(ROOT / "configs" / "fiscal_notebook.toml").parameters)
    found = [at(solution, "debt_to_gdp", year) for year in (2032, 2052)]
    found.append(at(solution, "health_share", 2072))
    assert found == pytest.approx([1.296, 2.605, 0.302], abs=5e-4)
    assert solution["health_output"][0] == pytest.approx(dashboard(par)["health_output"][0])
    medicare, medicaid, _, _, other = solution["spending_by_payer"][:, :40]
    federal = medicare + 0.61 * medicaid + 0.44 * other
    np.testing.assert_allclose(solution["federal_health"][:40], federal)


@pytest.mark.parametrize("seed", range(8))
def test_equals_a_plain_loop_with_other_tables_and_policies(par, seed):
    rng = np.random.default_rng(seed)
    moved = {
        name: np.asarray(value) * rng.uniform(0.85, 1.15, value.shape)
        for name, value in vars(par).items()
    }
    moved |= {
        "g2": rng.uniform(0, 0.01),
        "unemployment": rng.uniform(0, 0.1, 10),
        "extra_health_productivity": rng.uniform(-0.01, 0.01, 75),
        "tax_increase": rng.uniform(-0.03, 0.05),
        "reform_year": rng.integers(2021, 2050),
        "fast_schedule": seed % 2,
    }
    changed = par.replace(**moved)
    inputs = plain_loop.plain(changed)
    expected = plain_loop.project(inputs, plain_loop.sum_tables(inputs))
    solution = dashboard(changed)
    found = solution["debt_to_gdp"], solution["health_share"]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_accounts_add_up(par):
    solution = notebook(par.replace(tax_increase=0.05))
    x = {name: np.asarray(solution[name]) for name in solution.order}
    assert x["last_year"] == 2095
    np.testing.assert_allclose(x["consumption"] + x["investment"] + x["purchases"], x["gdp"])
    np.testing.assert_allclose(np.diff(x["debt"]), x["deficit"][:-1], atol=1e-12)
    payers = x["spending_by_payer"].sum(axis=0)
    np.testing.assert_allclose(x["spending_by_group"].sum(axis=0), payers)
    overhead = 1 + par.public_health + par.health_investment
    np.testing.assert_allclose(overhead * payers, x["health_share"] * x["gdp"])


def test_the_notebook_spiral_ends_in_2085_and_says_why(par):
    solution = notebook(par)
    assert solution.ok and solution["last_year"] == 2085
    debt = np.asarray(solution["debt"])
    assert np.isfinite(debt[:65]).all() and np.isnan(debt[65:]).all()
    assert solution.warnings()[0].startswith(
        "The capital stock cannot supply both sectors at year 2086"
    )


@pytest.mark.parametrize(
    ("solve", "changes", "cause"),
    [
        (dashboard, {"g3": -0.2, "price_elasticity": 0, "final_price_elasticity": 0}, "The labour"),
        (dashboard, {"final_income_elasticity": -1}, "The demand"),
        (dashboard, {"tax_increase": -0.09, "investment_crowding": 0.9}, "The capital"),
        (notebook, {"interest_elasticity": 0, "debt_effect": 0.5}, "Federal debt"),
    ],
)
def test_each_breakdown_names_its_year_and_cause(par, solve, changes, cause):
    solution = solve(par.replace(**changes))
    last = int(solution["last_year"])
    (ending,) = (each for each in solution.warnings() if "projection ends" in each)
    assert ending.startswith(cause) and f"at year {last + 1}:" in ending
    assert solution.ok
    np.testing.assert_array_equal(np.isfinite(solution["gdp"]), np.arange(2021, 2096) <= last)


def test_tables_in_the_wrong_unit_are_refused(par):
    solution = dashboard(par.replace(population=1000 * par.population))
    assert "population in thousands" in solution.failure()


@pytest.mark.parametrize("solve", [dashboard, notebook])
def test_derivatives_equal_finite_differences_before_a_breakdown(par, solve):
    point = jax.device_get(par.replace(investment_crowding=0.5))
    assert 2061 < solve(point)["last_year"] < 2095

    def in_2061(solution):
        debt, share, welfare = (solution[n][40] for n in ("debt_to_gdp", "health_share", "welfare"))
        return debt + 10 * share + welfare / 1e4

    def result(parameters):
        return in_2061(solve(parameters))

    gradient = jax.device_get(compile_quickly(jax.grad(result))(point))
    forward = compile_quickly(lambda direction: jax.jvp(result, (point,), (direction,))[1])
    rng = np.random.default_rng(0)
    for name, value in vars(point).items():
        if name == "reform_year":
            continue
        move = (np.abs(value) + 1e-3) * rng.uniform(0.5, 1, value.shape)
        up, down = (
            in_2061(jax.device_get(solve(point.replace(**{name: value + step * move}))))
            for step in (1e-6, -1e-6)
        )
        expected = pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-7)
        direction = jax.tree.map(np.zeros_like, point).replace(**{name: move})
        assert float(forward(jax.device_get(direction))) == expected, name
        assert np.sum(getattr(gradient, name) * move) == expected, name


def test_the_calibrated_tax_brings_debt_to_its_target(par):
    increase = hmjax.estimate("fiscal-projection").record["parameters"]["tax_increase"]["estimate"]
    inputs = plain_loop.plain(par.replace(tax_increase=increase))
    debt_to_gdp, _ = plain_loop.project(inputs, plain_loop.sum_tables(inputs))
    assert debt_to_gdp[2052 - 2021] == pytest.approx(1, abs=1e-8)


def test_a_reform_stated_as_paths_acts_from_its_first_year(par):
    reform = dashboard(hmjax.load(ROOT / "configs" / "fiscal_reform.toml").parameters)
    saved = np.asarray(dashboard(par)["deficit"] - reform["deficit"])
    assert (saved[:6] == 0).all() and (saved[6:] > 0).all()


def test_a_constant_tax_has_no_changes_even_if_the_path_ends_early():
    job = hmjax.load(ROOT / "configs" / "fiscal_notebook.toml")
    solution = notebook(job.parameters.replace(tax_rate=0.1))
    assert solution["last_year"] < 2095
    assert solution["tax_changes"] == 0


def test_a_reform_in_the_first_year_crowds_investment_in(par):
    gains = []
    for year in (2021, 2022):
        reformed = dashboard(par.replace(tax_increase=0.02, reform_year=year))
        gains.append(at(reformed, "investment", year) - at(dashboard(par), "investment", year))
    assert gains[0] == pytest.approx(gains[1], rel=0.1)
