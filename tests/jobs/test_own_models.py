import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmjax
from tests import toy

DRAWS = 20_000
AGES_IN_JAX = jnp.arange(20, 21)


def lognormal(p, key):
    incomes = jnp.exp(p["mu"] + p["sigma"] * jax.random.normal(key, (DRAWS,)))
    return {
        "mean": incomes.mean(),
        "logs": {"mean": jnp.log(incomes).mean(), "sd": jnp.log(incomes).std()},
    }


def lognormal_job(**sections):
    return hmjax.load(
        lognormal,
        targets={
            "mean": {"value": np.exp(1 + 0.5**2 / 2), "std_error": 0.02},
            "logs": {"values": {"sd": 0.5, "mean": 1.0}, "std_error": 0.01},
        },
        estimate={
            "free": {
                "mu": {"start": 0, "bounds": [-2, 2]},
                "sigma": {"start": 1, "bounds": [0.1, 2]},
            }
        },
        **sections,
    )


def test_a_plain_function_is_estimated_on_fixed_seeded_draws():
    first, again, other = (toy.estimates(hmjax.estimate(lognormal_job(seed=s))) for s in (1, 1, 2))
    np.testing.assert_allclose(first, [1.0, 0.5], atol=4 * 0.5 / np.sqrt(DRAWS))
    assert list(first) == list(again) != list(other)


@pytest.mark.parametrize("command", ["solve", "sensitivity", "counterfactuals", "grid", "check"])
def test_a_plain_function_gets_every_command_and_a_report(tmp_path, command):
    job = lognormal_job(parameters={"mu": 1.0, "sigma": 0.5}, scenarios={"equal": {"sigma": 0.0}})
    result = getattr(hmjax, command)(job, tmp_path)
    assert result.record["status"] == "converged"
    assert "lognormal" in (tmp_path / "report.html").read_text()
    if command == "counterfactuals":
        assert result.tables["counterfactuals"]["mean"][1] == pytest.approx(np.e)


def hidden(p):
    return {"fine": p["a"] * p["b"], "wrong": p["a"] * jax.lax.stop_gradient(p["b"])}


def not_finite(p):
    return {"fine": p["a"], "root": jnp.sqrt(p["b"] - 2.0)}


def not_finite_in_reverse(p):
    return {"either": jnp.where(p["a"] > 0, p["a"], jnp.sqrt(-p["b"]))}


def branching(p):
    return {"m": p["a"] if p["a"] > 0 else p["b"]}


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (hidden, "the derivative of wrong in b is 0, against 1"),
        (not_finite, "derivative of root in"),
        (not_finite_in_reverse, "reverse mode.* in b is nan"),
        (branching, r"test_own_models.py, line \d+: TracerBool.*jnp.where"),
    ],
)
def test_check_points_at_the_first_fault(function, message):
    with pytest.raises(hmjax.HmjaxError, match=message):
        hmjax.check(hmjax.load(function, parameters={"a": 1.0, "b": 2.0}))


@pytest.mark.parametrize(
    ("code", "message"),
    [("x = 1\ny = z\n", "m.py, line 2: NameError"), ("def f(:\n", "SyntaxError.*m.py, line 1")],
)
def test_a_fault_in_a_model_file_is_named_with_its_line(tmp_path, code, message):
    (tmp_path / "m.py").write_text(code)
    (tmp_path / "job.toml").write_text('model = "m.py:f"')
    with pytest.raises(hmjax.InputError, match=message):
        hmjax.load(tmp_path / "job.toml")


def test_a_function_is_traced_with_what_it_closes_over_at_each_load():
    def scaled(p):
        return {"m": factor * p["a"]}

    for factor in (1.0, 2.0):
        result = hmjax.solve(hmjax.load(scaled, parameters={"a": 3.0}))
        assert result.tables["scalars"]["m"][0] == 3 * factor


def test_each_model_file_imports_its_own_neighbours(tmp_path):
    for value in (1, 2):
        folder = tmp_path / str(value)
        folder.mkdir()
        (folder / "neighbour.py").write_text(f"K = {value}")
        (folder / "m.py").write_text("from neighbour import K\nf = lambda p: {'m': K * p['a']}")
        (folder / "job.toml").write_text('model = "m.py:f"\n[parameters]\na = 1')
        assert hmjax.solve(folder / "job.toml").tables["scalars"]["m"][0] == value


def test_a_model_whose_first_scenario_is_no_baseline_is_refused():
    class Forgetful(toy.Decay):
        def scenarios(self):
            return super().scenarios()[1:]

    with pytest.raises(hmjax.InputError, match="must be its baseline"):
        hmjax.load(Forgetful)


def test_a_scenario_in_which_a_function_gives_nan_has_no_solution():
    job = hmjax.load(
        not_finite,
        parameters={"a": 1.0, "b": 3.0},
        targets={"root": {"value": 1.0}},
        scenarios={"low": {"b": 0.0}},
    )
    assert list(hmjax.counterfactuals(job).tables["counterfactuals"]["status"]) == [
        "ok",
        "no_solution",
    ]


@pytest.mark.parametrize(
    "function",
    [
        lambda p, *, key: {"m": p["a"] + 0 * jax.random.normal(key)},
        lambda p, **unused: {"m": p["a"]},
        lambda p, people=3, key=None: {"m": p["a"] + 0 * jax.random.normal(key, (people,))[0]},
        lambda p: {"m": hmjax.Series(p["a"][None], hmjax.Axis("age", AGES_IN_JAX))},
    ],
)
def test_the_ways_to_write_a_function(function):
    job = hmjax.load(function, parameters={"a": 2.0})
    assert job.model.solve(job.parameters)["m"] == 2


def test_a_function_that_was_edited_does_not_resume(tmp_path):
    def grid(model, **running):
        sections = {"targets": {"m": {"value": 1}}, "estimate": {"free": {"a": {"bounds": [0, 2]}}}}
        hmjax.grid(hmjax.load(model, parameters={"a": 1}, **sections), tmp_path, **running)

    def model(p):
        return {"m": p["a"]}

    with pytest.raises(hmjax.SolveError, match="Stopped"):
        grid(model, time_limit=0)

    def model(p):
        return {"m": 2 * p["a"]}

    with pytest.raises(hmjax.InputError, match="the model's code changed"):
        grid(model, resume=True)
