"""A small model with a closed form, which compiles quickly. It is also a user's model file.

Stored checkpoints hold the hash of `Decay`'s text, so that class must stay as it is.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

import hmjax

YEARS = hmjax.Axis("year", range(2000, 2012))
T = np.arange(12.0)
FASTEST = 1.5


class DecayParameters(hmjax.Parameters):
    size: Array = hmjax.parameter(2.0, "first excess over the floor", above=0)
    rate: Array = hmjax.parameter(0.3, "yearly decay")
    floor: Array = hmjax.parameter(1.0, "long-run level")
    gain: Array = hmjax.parameter(1.0, "multiplies size")
    cycle: Array = hmjax.parameter(0.1 * np.sin(T), "added in each year", axes=(YEARS,))
    unused: Array = hmjax.parameter(0.0, "moves nothing")


class Decay(hmjax.Model):
    parameter_type = DecayParameters

    def solve(self, p):
        level = p.size * p.gain * jnp.exp(-p.rate * T) + p.floor + p.cycle
        too_fast = jnp.maximum(p.rate - FASTEST, 0)
        return hmjax.Solution(
            {
                "level": hmjax.Series(level, YEARS, title="Level", unit="units"),
                "share": hmjax.Series(p.floor / level, YEARS, at_least=0, at_most=1),
            },
            (hmjax.Check("Decay is too fast", too_fast, tolerance=0, remedy="Lower the rate."),),
        )

    def scenarios(self):
        return (
            *super().scenarios(),
            hmjax.Scenario("slow", lambda p: p.replace(rate=p.rate / 2), {"row": 1}),
        )

    def outcomes(self, solution, baseline):
        last = solution["level"][-1]
        return {"last": last, "gain_over_baseline": last - baseline["level"][-1]}

    def factors(self):
        return {
            "decay": lambda p: p.replace(rate=0.0),
            "gain": lambda p: p.replace(gain=0.5),
            "cycle": lambda p: p.replace(cycle=0.0),
        }

    def decomposed(self, solution):
        return {"growth": solution["level"][-1] / solution["level"][0] - 1}


def closed_form(size=2.0, rate=0.3, floor=1.0, gain=1.0, cycle=0.1 * np.sin(T)):  # noqa: B008
    return size * gain * np.exp(-rate * T) + floor + cycle


NOISY = closed_form() + 0.15 * np.random.default_rng(1).standard_normal(12)
FREE = {
    "size": {"start": 1.0, "bounds": [0.1, 10], "log": True},
    "rate": {"start": 0.8, "bounds": [0.01, 3]},
    "floor": {"start": 0.0, "bounds": [-2, 3]},
}


def by_year(values):
    return dict(zip(map(str, YEARS.labels), map(float, values), strict=True))


def job(data=NOISY, *, target=None, free=FREE, estimate=None, **sections):
    level = {"values": by_year(data), **(target or {"scale": 0.1})}
    return {
        "model": Decay,
        "targets": {"level": level},
        "estimate": {"free": free, **(estimate or {})},
        **sections,
    }


def job_file(folder, **sections):
    import tomlkit

    path = folder / "job.toml"
    path.write_text(tomlkit.dumps(job(**sections) | {"model": f"{__file__}:Decay"}))
    return path


def estimates(result):
    return result.tables["estimates"].set_index("parameter")["estimate"]
