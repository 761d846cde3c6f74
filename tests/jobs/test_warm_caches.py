"""Whatever a user changes, the result on warm caches is the result on none."""

import random

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import hmjax
from hmjax import startup

MODEL = """
import jax, numpy as np, hmjax
from helper import cost

WAGES = np.linspace(1, {top}, 500) + np.random.normal(size=500)

@jax.custom_jvp
def square(x):
    return x**2

square.defjvp(lambda x, t: (square(*x), {rule} * x[0] * t[0]))

class Given(hmjax.Parameters):
{fields}

class Earnings(hmjax.Model):
    parameter_type = Given
    country: str = hmjax.option("north", "whose tax applies")

    def solve(self, p):
        tax = p.north if self.country == "north" else p.south
        luck = jax.random.uniform(self.key) / 10
        income = (square(p.a) * WAGES).mean() * (1 - tax) - cost(p.a) + luck
        return hmjax.Solution({{"income": hmjax.Series(income)}})
"""
VALUES = {"a": 2.0, "north": 0.2, "south": 0.5}
CHOICES = {
    "country": ["north", "south"],
    "unused": ["old", "aa", None],
    "order": [0, 1, 2],
    "top": [3, 5],
    "seed": [1, 2],
    "rule": [2.0, 2.01],
    "helper": [0.1, 0.3],
}


def outcome(folder, choice):
    values = VALUES | ({choice["unused"]: 5.0} if choice["unused"] else {})
    lines = [f"    {name}: jax.Array = hmjax.parameter({v}, '')" for name, v in values.items()]
    fields = "\n".join(np.roll(lines, choice["order"]))
    (folder / "m.py").write_text(MODEL.format(fields=fields, **choice))
    (folder / "helper.py").write_text(f"def cost(a): return {choice['helper']} * a")
    job = {
        "model": f"{folder / 'm.py'}:Earnings",
        "seed": choice["seed"],
        "options": {"country": choice["country"]},
        "targets": {"income": {"value": 8, "std_error": 0.1}},
        "estimate": {"free": {"a": {}}, "derivatives": "exact", "simulated_samples": 100},
    }
    startup.code_matches_disk = True  # as in the command line, where most is kept
    found = hmjax.estimate(job).record["parameters"]["a"]
    return found["estimate"], found["std_error"]


def use_cache(enabled):
    jax.config.update("jax_enable_compilation_cache", enabled)
    compilation_cache.reset_cache()


@pytest.mark.slow
def test_one_change_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(startup, "code_matches_disk", False)
    generator, walk = random.Random(0), [{key: each[0] for key, each in CHOICES.items()}]
    for key in generator.sample(list(CHOICES) * 2, 2 * len(CHOICES)):
        others = [each for each in CHOICES[key] if each != walk[-1][key]]
        walk.append(walk[-1] | {key: generator.choice(others)})
    warm = [outcome(tmp_path, choice) for choice in walk]
    assert len(set(warm)) > len(CHOICES)
    use_cache(False)
    try:
        for choice, found in zip(walk, warm, strict=True):
            jax.clear_caches()
            assert outcome(tmp_path, choice) == pytest.approx(found, rel=1e-12), choice
    finally:
        use_cache(True)


PRICE = 2.0


class Quantity(hmjax.Parameters):
    a: jax.Array = hmjax.parameter(1.0, "")


class Spending(hmjax.Model):
    parameter_type = Quantity

    def solve(self, p):
        return hmjax.Solution({"m": hmjax.Series(PRICE * p.a)})


def test_a_class_in_a_notebook_follows_the_constants_that_it_reads(monkeypatch):
    sections = {"targets": {"m": {"value": 8, "scale": 1}}, "estimate": {"free": {"a": {}}}}
    for price in (2.0, 4.0):
        monkeypatch.setitem(globals(), "PRICE", price)
        record = hmjax.estimate(hmjax.load(Spending, **sections)).record
        assert record["parameters"]["a"]["estimate"] == pytest.approx(8 / price)


def test_a_built_in_model_is_traced_again_once_it_is_patched(monkeypatch):
    first, again = (hmjax.load("fiscal-projection") for _ in range(2))
    assert type(first.model) is type(again.model)
    before = first.moments(first.parameters)
    monkeypatch.setattr("hmjax.models.fiscal_projection.drivers.WEEKS", 48)
    patched = hmjax.load("fiscal-projection")
    assert not np.allclose(patched.moments(patched.parameters), before)
