"""A GPU's path, forced by a batch size, gives what one search at a time gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmjax
from hmjax.smm.search import device
from tests import toy
from tests.smm import test_limits, test_rough_moments
from tests.smm.test_optimizers import behind_an_obstacle


class WarmDecay(toy.Decay):
    """Its level is the fixed point of a contraction, which a guess only brings nearer."""

    def first_guess(self, p):
        return jnp.full(12, p.floor)

    def solve(self, p):
        return self.solve_from(p, self.first_guess(p))

    def solve_from(self, p, guess):
        solution = super().solve(p)
        level = jax.lax.fori_loop(0, 9, lambda _, x: x + 0.99 * (solution["level"] - x), guess)
        return hmjax.Solution(
            {"level": hmjax.Series(level, toy.YEARS)}, solution.checks, guess=level
        )


def obstacle(**sections):
    free = {"x": {"start": -1.01, "bounds": [-1.5, 1.5]}, "y": {"start": 0.3, "bounds": [-4, 4]}}
    targets = {"x": {"value": 0.6, "scale": 1}, "y": {"value": 0.9, "scale": 1}}
    estimate = {"free": free, "starts": 7}
    return hmjax.load(behind_an_obstacle, targets=targets, estimate=estimate, **sections)


def decay(**estimate):
    return lambda **sections: toy.job(estimate=estimate, model=WarmDecay, **sections)


def limited(**sections):
    return test_limits.job({"radius": {"at_least": 0.4}}, estimate={"bootstrap": 7}, **sections)


def rough(**sections):
    return test_rough_moments.job(test_rough_moments.hired, estimate={"bootstrap": 7}, **sections)


@pytest.mark.parametrize(
    ("job", "table"),
    [
        (decay(starts=7), "starts"),
        (obstacle, "starts"),
        (limited, "bootstrap"),
        pytest.param(decay(starts=7, optimizer="lbfgs"), "starts", marks=pytest.mark.slow),
        pytest.param(decay(starts=7, derivatives="differences"), "starts", marks=pytest.mark.slow),
        pytest.param(rough, "bootstrap", marks=pytest.mark.slow),
    ],
)
def test_chunks_on_a_device_end_where_the_host_does(job, table, monkeypatch):
    rounds, chunk = [], device.chunk

    def counted(*arguments):
        pool, taken = chunk(*arguments)
        rounds.append(int(taken))
        return pool, taken

    monkeypatch.setattr(device, "chunk", counted)
    ours = hmjax.estimate(job()).tables[table]
    assert not rounds
    theirs = hmjax.estimate(job(batch_size=2)).tables[table]
    assert max(rounds) > 1
    assert list(ours["status"]) == list(theirs["status"])
    assert (ours["status"] == "converged").sum() > 3
    numbers = ours.select_dtypes(float).columns
    np.testing.assert_allclose(theirs[numbers], ours[numbers], rtol=1e-5, atol=1e-9)
